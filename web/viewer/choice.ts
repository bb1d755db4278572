/** The tau slider and the effort, and the command that the server offers for them. */
import type { ArrayOutline } from "./blocks.js";
import { scaleOf, withUnits, type Meaning } from "./meaning.js";
import { numberText, element, newElement, showProblem } from "./panel.js";
import { ask } from "./server.js";

/** `taus` has each channel's bound, in stored units. */
export interface Setting {
  page: number;
  taus: number[];
  effort: number;
}

const slider = element<HTMLInputElement>("tau-slider");
const field = element<HTMLInputElement>("tau");
const effort = element<HTMLSelectElement>("effort");

/** A small tau gets an exponent, because the field is too narrow for a row of zeros. */
function showTau(tau: number): void {
  field.value = numberText(tau, 17);
}

export class BoundChoice {
  /**
   * These are the bounds that the user has set, in physical units, by page. Only they go into the
   * command for another page.
   */
  readonly #chosen: Record<number, number> = {};
  #shown?: { page: number; meaning: Meaning; rungs?: number[]; tau?: number };
  #setting?: Setting;
  #isStale = false;
  isWaiting = false;

  constructor(
    private readonly arrays: ArrayOutline[],
    private readonly hasOwnBounds: boolean,
    private readonly onchange: () => void,
  ) {
    slider.oninput = () => {
      showTau(this.#shown?.rungs?.[slider.valueAsNumber] ?? 0);
      this.#choose();
    };
    field.oninput = () => this.#choose();
    effort.onchange = () => void this.#refresh();
    element("copy").onclick = () => {
      getSelection()?.selectAllChildren(element("command"));
      // Where the clipboard is refused, the command is left selected.
      navigator.clipboard?.writeText(element("command").textContent).catch(() => {});
    };
  }

  /** Returns undefined until the server has answered for this page. */
  settingFor(page: number, meaning: Meaning): Setting | undefined {
    if (this.#shown?.page !== page) {
      this.#shown = { page, meaning };
      void this.#refresh();
    }
    return this.#setting?.page === page ? this.#setting : undefined;
  }

  step(count: number): void {
    if (slider.disabled) return;
    slider.stepUp(count);
    slider.dispatchEvent(new Event("input"));
  }

  #choose(): void {
    const [shown, tau] = [this.#shown, field.valueAsNumber];
    if (!shown?.rungs || !(tau >= 0 && tau < Infinity)) return;
    shown.tau = this.#chosen[this.hasOwnBounds ? shown.page : -1] = tau;
    void this.#refresh();
  }

  /** One question is under way at a time, and the last is about the newest choice. */
  async #refresh(): Promise<void> {
    this.#isStale = true;
    if (this.isWaiting) return;
    this.isWaiting = true;
    this.onchange();
    while (this.#isStale) {
      this.#isStale = false;
      await this.#ask().catch(({ message }: Error) => showProblem(message));
      this.onchange();
    }
    this.isWaiting = false;
  }

  async #ask(): Promise<void> {
    const shown = this.#shown!;
    const { page, meaning } = shown;
    const { keptExact, exactChannels } = this.arrays[page];
    if (!shown.rungs) {
      const { rungs, first } = await ask<{ rungs: number[]; first: number }>("ladder", { page });
      shown.rungs = rungs;
      shown.tau = keptExact ? 0 : (this.#chosen[this.hasOwnBounds ? page : -1] ?? first);
      slider.max = String(rungs.length - 1);
      slider.disabled = field.disabled = Boolean(keptExact);
      showTau(shown.tau);
    }
    const [tau, level] = [shown.tau!, Number(effort.value)];
    const bounds = { ...(this.hasOwnBounds ? this.#chosen : {}), [page]: tau };
    const { taus, command } = await ask<{ taus: number[]; command: string }>("offer", {
      ...bounds,
      page,
      effort: level,
    });
    const setting = { page, taus, effort: level };
    if (JSON.stringify(setting) !== JSON.stringify(this.#setting)) this.#setting = setting;

    const band = taus.findIndex((_, band) => !exactChannels.includes(band));
    const { slope, units } = scaleOf(meaning, band);
    const stored = taus[band] ?? 0;
    if (!this.#isStale) slider.valueAsNumber = shown.rungs.findLastIndex((rung) => rung <= tau);
    slider.ariaValueText = withUnits(String(tau), units);
    element("tau-units").textContent = withUnits("", units).trim();
    // A line may break between words, but not after an option's dashes.
    const words = command
      .split(/( )/)
      .map((word) => (word === " " ? word : newElement("span", { textContent: word })));
    element("command").replaceChildren(...words);
    element("promise").textContent = keptExact
      ? `It stays exact, because ${keptExact}.`
      : !stored
        ? `Lossless${tau ? ", since this tau is below one stored step" : ""}.`
        : `No value moves by more than ${withUnits(numberText(stored * Math.abs(slope), 6), units)}` +
          (Math.abs(slope) === 1 ? "." : `, or ${numberText(stored, 6)} in stored units.`);
  }
}
