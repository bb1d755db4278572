/** The keys, and the overlay that lists them. */
import type { Display } from "./display.js";
import { element, newElement } from "./panel.js";
import { Trials } from "./trials.js";

/** An action is given the place of the key that was pressed in its row. */
type Row = [keys: string[], meaning: string, action?: (display: Display, which: number) => void];

const MODES = ["decoded", "original", "wipe", "error", "split"] as const;
const sign = (which: number) => (which % 2 ? 1 : -1);

const ROWS: Row[] = [
  [
    ["[", "]"],
    "A tighter or a looser tau",
    ({ patches }, which) => patches instanceof Trials && patches.choice.step(sign(which)),
  ],
  [
    ["r", "o", "w", "e", "s"],
    "Result, original, wipe, error, or split",
    ({ modes }, which) => modes.choose(MODES[which]),
  ],
  [["f"], "Flip the original and the result", ({ modes }) => modes.flip()],
  [
    [",", ".", "PageUp", "PageDown"],
    "The slice before or after",
    ({ navigation }, which) => navigation.stepSlice(sign(which)),
  ],
  [
    ["<", ">"],
    "The same along the next axis",
    ({ navigation }, which) => navigation.stepSlice(sign(which), 1),
  ],
  [
    ["p", "n"],
    "The previous or next variable or page",
    ({ navigation }, which) => navigation.stepPage(sign(which)),
  ],
  [["c"], "The next colour map", ({ contrast }) => contrast.nextMap()],
  [["a"], "Auto window", ({ contrast }) => contrast.auto()],
  [["u"], "Turn the rows upside down", () => element("upwards").click()],
  [
    ["-", "+", "="],
    "Zoom out or in",
    ({ camera }, which) => camera.zoomTo(camera.zoom * (which ? 2 : 0.5)),
  ],
  [
    ["0", "1"],
    "Fit the image, or show its true size",
    ({ camera }, which) => (which ? camera.zoomTo(1) : camera.fit()),
  ],
  [["i"], "Go to the image, and read the value at its middle", () => element("image").focus()],
  [["←", "↑", "↓", "→"], "Pan, by one sample with Shift. On the wipe's handle, move it"],
  [["?"], "Show or hide this list"],
];

export function listenToKeys(current: () => Display | undefined): void {
  const overlay = element<HTMLDialogElement>("keys");
  for (const [keys, meaning] of ROWS) {
    const term = newElement("dt", {});
    term.append(...keys.map((key) => newElement("kbd", { textContent: key })));
    element("key-list").append(term, newElement("dd", { textContent: meaning }));
  }
  document.onkeydown = (event) => {
    const { key, ctrlKey, metaKey, altKey } = event;
    // Many keyboards need AltGr or Option for brackets, and Windows reports AltGr as both keys.
    if (metaKey || (ctrlKey !== altKey && !(altKey && "[]".includes(key)))) return;
    if (key === "Escape") element("problem").hidden = true;
    const target = event.target as HTMLElement;
    if (target.matches("[type=number]") && /^[\d.,e+-]$/.test(key)) return;
    if (target.matches("select, input") && key.startsWith("Page")) return;
    const [row, display] = [ROWS.find(([keys]) => keys.includes(key)), current()];
    if (key === "?") overlay[overlay.open ? "close" : "showModal"]();
    else if (row?.[2] && display && !overlay.open) row[2](display, row[0].indexOf(key));
    else return;
    event.preventDefault();
  };
}
