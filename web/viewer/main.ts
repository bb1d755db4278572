/** Opens the files that are dropped, chosen, or named in the address. */
import { Decoding } from "./decoding.js";
import { Display } from "./display.js";
import { listenToKeys } from "./keys.js";
import { element, showProblem } from "./panel.js";
import type { Patches } from "./patches.js";
import type { FileOrAddress } from "./sources.js";
import { Trials } from "./trials.js";

interface NamedFile {
  name: string;
  place: FileOrAddress;
  isDescribed?: boolean;
}

interface Files {
  file?: NamedFile;
  original?: NamedFile;
  model?: NamedFile;
}

/**
 * The last file of each kind is kept, so they may come in any order and one original serves many.
 */
let given: Files = {};
let display: Display | undefined;
const query = new URLSearchParams(location.search);
let opening = Promise.resolve();

function showOriginal(name?: string): void {
  element("original").textContent = name
    ? `Against ${name}`
    : "Drop the original here to see the error.";
}

function show(name: string, patches: Patches, page = 0): void {
  display?.close();
  element("name").textContent = document.title = name;
  element("welcome").hidden = true;
  element("controls").hidden = false;
  element("bound").hidden = !(patches instanceof Trials);
  element("original").hidden = patches instanceof Trials;
  display = new Display(patches, page);
}

async function openSource(name: string): Promise<void> {
  try {
    const trials = await Trials.open();
    show(name, trials, trials.source.first);
    display?.modes.choose("wipe");
  } catch (problem) {
    showProblem(`${name}: ${(problem as Error).message}`);
  }
}

async function openFile({ name, place, isDescribed = false }: NamedFile): Promise<void> {
  const patches = await Decoding.open(place, given.model ? [given.model.place] : [], isDescribed);
  if (patches.info.layered || !patches.info.pages.length) {
    patches.close();
    throw new Error(
      patches.info.layered
        ? "files of a layered model are not supported; use nll decode"
        : "it was archived whole, and has no samples to show",
    );
  }
  show(name, patches);
}

async function open(files: Files): Promise<void> {
  given = { ...given, ...files };
  const { file, original } = given;
  const failed = (name: string) => (problem: Error) => {
    showProblem(`${name}: ${problem.message}`);
    return false;
  };
  showProblem(file ? "" : "Now drop the .nll file. To try bounds on this one, run nll view on it.");
  if (file && (files.file ?? files.model)) {
    if ((await openFile(file).catch(failed(file.name))) === false) {
      if (files.model) given.model = undefined;
      return;
    }
  }
  if (!(display?.patches instanceof Decoding)) return;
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

async function filesByKind(files: File[]): Promise<Files> {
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

function openInTurn(files: FileList | null | undefined): void {
  const list = Array.from(files ?? []);
  if (list.length) opening = opening.then(async () => open(await filesByKind(list)));
}

/**
 * Reads `?file=a.nll&original=a.png&model=mine.nllm`. The page may fetch only from its own server.
 */
function filesInAddress(): Files {
  const files: Files = {};
  for (const kind of ["file", "original", "model"] as const) {
    const path = query.get(kind);
    if (!path) continue;
    const place = new URL(path.split("/").map(encodeURIComponent).join("/"), location.href).href;
    files[kind] = {
      name: path.slice(path.lastIndexOf("/") + 1),
      place,
      isDescribed: query.has("described"),
    };
  }
  return files;
}

const chooser = element<HTMLInputElement>("chooser");
chooser.onchange = () => {
  openInTurn(chooser.files);
  chooser.value = "";
};
element("choose").onclick = () => chooser.click();
element("problem").onclick = () => showProblem("");
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  openInTurn(event.dataTransfer?.files);
};
element("help").onclick = () => element<HTMLDialogElement>("keys").showModal();
listenToKeys(() => display);
if (query.has("source")) opening = openSource(query.get("source")!);
else if (filesInAddress().file) opening = open(filesInAddress());
else given = filesInAddress();
