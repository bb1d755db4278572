// Fails if the committed viewer is stale: node web/check-page.js PAGE, after a build.
//
// Its markup, style and scripts come from the lock file's tools, so they must be the same bytes.
// Its WebAssembly comes from Debian's compiler and libraries, which change under us, so that must
// only behave the same: read each golden file alike, and encode a set of arrays to the same bytes.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";

import { ARRAYS } from "./dist/dtypes.js";
import { encodeArray } from "./dist/encode.js";
import { NllFile } from "./dist/file.js";
import { Module } from "./dist/module.js";

const GOLDEN = new URL("../tests/golden/", import.meta.url);
const PARTS = /^(.*<script id="wasm" type="text\/plain">)([^<]*)(.*<\/html>)/s;

function stale(why) {
  console.error(`The committed viewer is stale: ${why}. Run: make -C native viewer`);
  process.exit(1);
}

async function read(path) {
  const parts = PARTS.exec(readFileSync(path, "utf8")) ?? stale("it holds no WebAssembly");
  const wasm = Buffer.from(parts[2], "base64");
  return { text: parts[1] + parts[3], module: await Module.create(wasm) };
}

const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");

function reading(module, bytes) {
  const file = new NllFile(module, bytes);
  const pages = file.info.pages.map((_, page) => digest(file.decode({ page }).bytes));
  const metadata = file.metadata().map((entries) => [...entries]);
  file.close();
  return [file.info, pages, metadata];
}

/** Makes waves with noise, steps or holes, so that each method wins for one of them. */
function array(dtype, shape, { noise = 0, step = 0, holes = false }) {
  const isColour = shape.at(-1) === 3;
  const [rows, columns] = isColour ? shape : shape.slice(-2);
  let state = 1;
  const data = ARRAYS[dtype].from({ length: shape.reduce((a, b) => a * b) }, (_, i) => {
    const at = isColour ? Math.floor(i / 3) : i;
    const [x, y] = [at % columns, Math.floor(at / columns) % rows];
    const layer = isColour ? i % 3 : Math.floor(at / columns / rows);
    state = (state * 48271) % 2147483647;
    const value = 120 + 90 * Math.sin(x / 9 + layer / 5) * Math.cos(y / 13) + (state % 100) * noise;
    if (holes && Math.hypot(x - 20, y - 15) < 9) return NaN;
    return step ? Math.floor(value / step) * step : value;
  });
  return { data, shape };
}

function* cases() {
  for (const name of readdirSync(GOLDEN, { recursive: true }).sort()) {
    if (!name.endsWith(".nll")) continue;
    yield [`reads ${name}`, (module) => reading(module, readFileSync(new URL(name, GOLDEN)))];
  }
  const arrays = {
    "a photograph": [array("uint8", [40, 48, 3], { noise: 0.1 }), { axes: "YXC", tau: 2 }],
    "a grey image": [array("uint8", [40, 48], { noise: 0.1 }), { tau: 0 }],
    "a volume": [array("int16", [4, 32, 40], { noise: 0.2 }), { tau: 3, nodata: 120 }],
    labels: [array("int32", [64, 64], { step: 50 }), { tau: 0 }],
    "a field": [array("float32", [3, 32, 40], { noise: 0.01, holes: true }), { tau: 0.05 }],
    "a smooth field": [array("float32", [96, 96], { holes: true }), { tau: 1, stable: false }],
    doubles: [array("float64", [32, 40], { noise: 0.0001 }), { tau: 1e-6 }],
  };
  for (const [name, [samples, options]] of Object.entries(arrays)) {
    for (const effort of [0, 1, 2, 3]) {
      const encode = (module) => encodeArray(module, samples, { ...options, effort });
      const both = (module, file = encode(module)) => [digest(file), reading(module, file)];
      yield [`encodes ${name} at effort ${effort}`, both, true];
    }
  }
}

/** A refusal is behaviour too, as of a layered model's file. */
function outcome(run, module) {
  try {
    return JSON.stringify(run(module), (_, value) =>
      typeof value === "bigint" ? `${value}` : value,
    );
  } catch (problem) {
    return `refused: ${problem.message}`;
  }
}

const fresh = await read(new URL("dist/viewer.html", import.meta.url));
const committed = await read(process.argv[2]).catch(({ message }) => stale(message));
if (fresh.text !== committed.text) stale("its markup, style or scripts differ from a new build's");
for (const [what, run, mustSucceed] of cases()) {
  const wanted = outcome(run, fresh.module);
  if (mustSucceed && wanted.startsWith("refused")) throw new Error(`${what}: ${wanted}`);
  if (outcome(run, committed.module) !== wanted) stale(`it ${what} otherwise than a new build`);
}
