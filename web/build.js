// Builds the npm package and the viewer into dist/, from what `make -C native wasm` has built.
import { createHash } from "node:crypto";
import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";

import { buildSync } from "esbuild";
import ts from "typescript";

const NATIVE = "../native/build";
const text = (path) => readFileSync(path, "utf8");

function buildPackage() {
  const { options } = ts.convertCompilerOptionsFromJson(
    JSON.parse(text("tsconfig.json")).compilerOptions,
    ".",
  );
  const emitted = {
    declaration: true,
    stripInternal: true,
    rootDir: "src",
    outDir: "dist",
    types: [],
  };
  ts.createProgram(["src/index.ts", "src/zarrita.ts"], { ...options, ...emitted }).emit();
  copyFileSync(`${NATIVE}/nll.wasm`, "dist/nll.wasm");
  copyFileSync(`${NATIVE}/NOTICES`, "dist/NOTICES");
}

/** Returns the bundle's code, and the npm packages that it holds. */
function bundle(entry, define = {}) {
  const settings = { bundle: true, minify: true, write: false, metafile: true, target: "es2022" };
  const { outputFiles, metafile } = buildSync({
    ...settings,
    absWorkingDir: process.cwd(),
    entryPoints: [entry],
    define,
  });
  const packages = Object.keys(metafile.inputs).flatMap(
    (path) => /^node_modules\/([^/]+)/.exec(path)?.[1] ?? [],
  );
  return { code: outputFiles[0].text, packages: [...new Set(packages)].sort() };
}

/**
 * The viewer is one file, so that it also works from a disk, where a page may load nothing else.
 */
function buildViewer() {
  const worker = bundle("viewer/worker.ts");
  const script = bundle("viewer/main.ts", {
    WORKER_SCRIPT: JSON.stringify(worker.code),
  }).code;
  const wasm = readFileSync(`${NATIVE}/nll.wasm`, "base64");
  const style = bundle("viewer/page.css").code;
  const hash = (code) => `'sha256-${createHash("sha256").update(code).digest("base64")}'`;
  const policy = [
    "default-src 'none'",
    `script-src ${hash(script)} 'wasm-unsafe-eval'`,
    `style-src ${hash(style)}`,
    "worker-src blob:",
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
  ];
  const notices = [
    "Built by `make -C native viewer` from web/viewer. It holds code under these terms.\n",
    ...worker.packages.map((name) => `== ${name}\n${text(`node_modules/${name}/LICENSE`)}`),
    text(`${NATIVE}/NOTICES`),
  ];
  const page = text("viewer/page.html")
    .replace("{{policy}}", policy.join("; "))
    .replace("<!-- style -->", () => `<style>${style}</style>`)
    .replace("<!-- wasm -->", () => `<script id="wasm" type="text/plain">${wasm}</script>`)
    .replace("<!-- script -->", () => `<script>${script}</script>`);
  writeFileSync(
    "dist/viewer.html",
    `${page}<!--\n${notices.join("\n").replaceAll(/--+/g, "-")}-->\n`,
  );
}

process.chdir(import.meta.dirname);
rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
buildPackage();
buildViewer();
