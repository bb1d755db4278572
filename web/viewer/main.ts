/** Opens the files that are dropped, chosen, or named in the address. */
import { Display } from "./display.js";
import { element, showProblem } from "./panel.js";
import { Patches } from "./patches.js";
import type { Place } from "./sources.js";

interface Named {
  name: string;
  place: Place;
}

interface Files {
  file?: Named;
  original?: Named;
  model?: Named;
}

/** The last of each kind, so that they may come in any order, and one original serves many files. */
let given: Files = {};
let display: Display | undefined;
let opening = Promise.resolve();

function showOriginal(name?: string): void {
  element("original").textContent = name
    ? `Against ${name}`
    : "Drop the original here to see the error.";
  element("modes").hidden = !name;
  if (!name) element<HTMLFormElement>("modes").reset();
}

async function openFile({ name, place }: Named): Promise<void> {
  const patches = await Patches.open(place, given.model ? [given.model.place] : []);
  if (patches.info.layered || !patches.info.pages.length) {
    patches.close();
    throw new Error(
      patches.info.layered
        ? "files of a layered model are not supported; use nll decode"
        : "it was archived whole, and has no samples to show",
    );
  }
  display?.close();
  element("name").textContent = document.title = name;
  element("welcome").hidden = true;
  element("controls").hidden = false;
  display = new Display(patches);
}

async function open(files: Files): Promise<void> {
  given = { ...given, ...files };
  const { file, original } = given;
  const failed = (name: string) => (problem: Error) => {
    showProblem(`${name}: ${problem.message}`);
    return false;
  };
  showProblem(file ? "" : "Now drop the .nll file.");
  if (file && (files.file ?? files.model)) {
    if ((await openFile(file).catch(failed(file.name))) === false) {
      if (files.model) given.model = undefined;
      return;
    }
    element("modes").hidden = true;
  }
  if (!display) return;
  // An earlier original that does not fit a new file is just left out.
  const isFitting =
    original &&
    (await display.patches
      .compareWith(original.place)
      .then(() => true, files.original ? failed(original.name) : () => false));
  if (isFitting || !display.patches.hasOriginal)
    showOriginal(isFitting ? original.name : undefined);
  display.redraw();
}

async function sorted(files: File[]): Promise<Files> {
  const found: Files = {};
  for (const file of files) {
    const magic = await file
      .slice(1, 4)
      .text()
      .catch(() => "");
    const isFile = magic === "NLL" || file.name.toLowerCase().endsWith(".nll");
    found[isFile ? "file" : magic === "NLM" ? "model" : "original"] = {
      name: file.name,
      place: file,
    };
  }
  return found;
}

function take(files: FileList | null | undefined): void {
  const list = Array.from(files ?? []);
  if (list.length) opening = opening.then(async () => open(await sorted(list)));
}

/** `?file=a.nll&original=a.png&model=mine.nllm`. The page's policy allows only its own server. */
function named(): Files {
  const files: Files = {};
  for (const kind of ["file", "original", "model"] as const) {
    const path = new URLSearchParams(location.search).get(kind);
    if (!path) continue;
    const place = new URL(path.split("/").map(encodeURIComponent).join("/"), location.href).href;
    files[kind] = { name: path.slice(path.lastIndexOf("/") + 1), place };
  }
  return files;
}

const chooser = element<HTMLInputElement>("chooser");
chooser.onchange = () => {
  take(chooser.files);
  chooser.value = "";
};
element("choose").onclick = () => chooser.click();
element("problem").onclick = () => showProblem("");
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  take(event.dataTransfer?.files);
};
if (named().file) opening = open(named());
