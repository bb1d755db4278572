// A .nll file in the viewer. tests/conformance/test_web.py writes the fixtures and runs this.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

import { PAGE, settled } from "./browser.js";
import { check, isStriped, path, probe, probeSample, shows } from "./checking.js";

const PHOTO = "<i>photo #1?.nll";
const pixel = (name, x, y) => [
  ...readFileSync(path(name))
    .subarray(3 * (384 * y + x))
    .slice(0, 3),
];

async function drop(page, ...names) {
  const files = names.map((name) => [name, readFileSync(path(name), "base64")]);
  const dataTransfer = await page.evaluateHandle((files) => {
    const transfer = new DataTransfer();
    for (const [name, text] of files)
      transfer.items.add(new File([Uint8Array.fromBase64(text)], name));
    return transfer;
  }, files);
  await page.dispatchEvent("main", "drop", { dataTransfer });
}

async function checkPhoto(page, left, top) {
  const { text, x, y, colour } = await probe(page, left, top);
  const [decoded, original] = ["decoded.raw", "photo.raw"].map((name) => pixel(name, x, y));
  const errors = decoded.map((value, band) => value - original[band]);
  const parts = [decoded, original, errors].map((values) => values.join(", "));
  assert.equal(
    text,
    `x ${x}, y ${y} · value ${parts[0]} · original ${parts[1]} · error ${parts[2]}`,
  );
  return { x, y, colour, decoded, original, errors };
}

check("a served photograph pans, zooms and shows its error", async (page, view) => {
  await view(path(PHOTO), path("photo.tif"));
  await shows(page, "#original", "photo.tif");
  await settled(page);
  assert.match(await page.textContent("#facts"), /±4.*bytes.*256 × 384 × 3 uint8.*effort 1/s);
  const first = await checkPhoto(page, 300, 200);
  await page.mouse.wheel(0, -900);
  await shows(page, "#progress", "Zoom 1600%");
  const zoomed = await checkPhoto(page, 300, 200);
  assert.deepEqual([zoomed.x, zoomed.y], [first.x, first.y]);
  await page.mouse.down();
  await page.mouse.move(460, 280);
  await page.mouse.up();
  const moved = await checkPhoto(page, 456, 280);
  assert.deepEqual([moved.x, moved.y], [first.x, first.y]);
  assert.deepEqual(moved.colour, [...moved.decoded, 255]);

  await page.getByLabel("Original").check();
  assert.deepEqual((await probe(page, 456, 280)).colour, [...moved.original, 255]);
  await page.getByLabel("Error", { exact: true }).check();
  const worst = moved.errors.reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a));
  const [red, , blue] = (await probe(page, 456, 280)).colour;
  assert.equal(Math.sign(red - blue), Math.sign(worst));
  assert.match(
    await page.textContent("#errors"),
    /^Largest error in these tiles: 4\. RMSE: 2\.\d+\.$/,
  );
  const error = (await probe(page, 456, 280)).colour;
  await page.getByLabel("Split").check();
  assert.deepEqual((await probe(page, 456, 280)).colour, error);
  const left = await checkPhoto(page, 296, 280);
  assert.deepEqual(left.colour, [...left.decoded, 255]);
});

check("names and metadata stay text", async (page, view) => {
  await view(path(PHOTO));
  assert.deepEqual([await page.title(), await page.textContent("#name")], [PHOTO, PHOTO]);
  assert.deepEqual(await page.locator("#metadata > *").allTextContents(), [
    ...["<b>name</b>", "<img src=x onerror=document.title=1>", "icc", "9 bytes"],
  ]);
  assert.equal(await page.locator("aside b, img, #name *").count(), 0);
});

check("a volume has pages, slices, bands and a window", async (page, view) => {
  await view(path("field.nll"), path("field.npy"));
  await shows(page, "#original", "field.npy");
  const set = (label, value) => page.getByLabel(label, { exact: true }).fill(String(value));
  await set("Slice T slider", 2);
  await set("Band", 3);
  await set("Page", 1);
  const { text, x, y } = await probe(page, 500, 400);
  const value = 2300.5 + y + x / 32;
  const [shown, original, error] = text
    .split(" · ")
    .slice(1)
    .map((part) => part.split(" ")[1]);
  assert.deepEqual([Math.fround(shown), original, error], [value, shown, "0"]);
  await page.getByLabel("Colour map").selectOption("Grey");
  await set("Window", 255);
  await set("Level", value + 27.5);
  assert.deepEqual((await probe(page, 500, 400)).colour, [100, 100, 100, 255]);
  await page.locator("#auto").click();
  const missing = await probeSample(page, [3, 2], [30, 20]);
  assert.match(missing.text, /^x 3, y 2 · value NaN · original NaN · error 0/);
  assert.ok(isStriped(missing.colour));
  // The automatic window leaves out the extreme samples, so its level is only near the middle.
  assert.ok(Math.abs((await page.getByLabel("Level", { exact: true }).inputValue()) - 2310) < 2);
});

check("only the tiles in view are decoded, and in workers", async (page, view) => {
  await view(path("wide.nll"));
  assert.ok(page.workers().length > 0);
  const count = async () => Number(/(\d+) decoded/.exec(await page.textContent("#progress"))[1]);
  const before = await count();
  assert.ok(before > 0 && before < 100, `${before} of 400`);
  await page.locator("#image").press("ArrowRight");
  await page.locator("#image").press("ArrowRight");
  await settled(page);
  assert.ok((await count()) > before && (await count()) < 150);
});

check("the page on its own takes dropped files", async (page) => {
  await page.goto(PAGE);
  await drop(page, PHOTO);
  for (const name of ["photo.png", "photo.ppm", "photo.npy"]) {
    await drop(page, name);
    await shows(page, "#original", name);
    await checkPhoto(page, 611, 333);
  }
  await drop(page, "small.png");
  await shows(page, "#problem", "small.png: it is 48 × 64 × 3, and the file is 256 × 384 × 3");
  await drop(page, "other.png");
  await page.getByLabel("Error", { exact: true }).check();
  await shows(page, "#errors", "past the bound");
});

check("what cannot be shown is named", async (page) => {
  await page.goto(PAGE);
  await page.setInputFiles(
    "#chooser",
    new URL("../../tests/golden/layered-effort1-uint8.nll", import.meta.url).pathname,
  );
  await shows(page, "#problem", "layered model are not supported");
  await drop(page, "own.nll");
  await shows(page, "#problem", "needs the model");
  await drop(page, "own.nllm");
  await shows(page, "#progress", "1 decoded");
  await drop(page, "damaged.nll");
  await shows(page, "#problem", "tile 5 is damaged");
  await shows(page, "#progress", "5 decoded");
});

check("a pointwise bound is each sample's own", async (page) => {
  await page.goto(PAGE);
  await drop(page, "rain.nll", "rain.npy");
  await shows(page, "#errors", "Largest");
  await page.keyboard.press("e");
  assert.match(await page.textContent("#facts"), /Pointwise1% of each value/);
  assert.equal(await page.textContent("#error-bar div"), "−bound0+bound");
  assert.doesNotMatch(await page.textContent("#errors"), /past the bound/);
  // The smallest values' errors would be white against the largest value's bound.
  const colours = [];
  for (const x of [0, 1, 2, 3]) colours.push((await probeSample(page, [x, 1], [16, 12])).colour);
  assert.ok(colours.some(([, green]) => green < 200));
});

check("an archive has its source's units and palette", async (page, view) => {
  await view(path("slice.dcm.nll"), path("series/1.dcm"));
  await shows(page, "#original", "1.dcm");
  assert.match(await page.textContent("#facts"), /^Bound±6 HU/);
  const { text } = await probeSample(page, [5, 7], [40, 32]);
  assert.match(text, /^x 5, y 7 · value -?\d+ HU · original -854 HU · error -?[0246] HU$/);
  await view(path("classes.png.nll"));
  assert.deepEqual((await probeSample(page, [2, 0], [8, 6])).colour, [10, 200, 30, 255]);
});
