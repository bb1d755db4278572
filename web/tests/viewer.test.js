// Run by tests/conformance/test_web.py, which writes the fixtures. SCREENSHOTS names a folder for
// a picture of each test's end.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";

import { launch, PAGE, serve, settled } from "./browser.js";

const PHOTO = "<i>photo #1?.nll";
const path = (name) => `${process.env.FIXTURES}/${name}`;
const pixel = (name, x, y) => [
  ...readFileSync(path(name))
    .subarray(3 * (384 * y + x))
    .slice(0, 3),
];
const browser = await launch();
after(() => browser.close());

function check(name, action) {
  test(name, async (context) => {
    const page = await browser.newPage({ viewport: { width: 1120, height: 640 } });
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
    await action(page, async (...words) => {
      const { address, stop } = await serve(...words);
      context.after(stop);
      await page.goto(address);
      await settled(page);
    });
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
    await page.close();
    assert.deepEqual(faults, []);
  });
}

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

const shows = (page, selector, text) => page.locator(selector, { hasText: text }).waitFor();

/** What the page says and draws at a place of the canvas. */
async function probe(page, left, top) {
  await page.mouse.move(left, top);
  await settled(page);
  const text = await page.textContent("#value");
  const [x, y] = text.match(/\d+/g).map(Number);
  const colour = await page.evaluate(
    (at) => [
      ...document
        .querySelector("canvas")
        .getContext("2d")
        .getImageData(...at, 1, 1).data,
    ],
    [left, top],
  );
  return { text, x, y, colour };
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
  await page.getByLabel("Error").check();
  const worst = moved.errors.reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a));
  const [red, , blue] = (await probe(page, 456, 280)).colour;
  assert.equal(Math.sign(red - blue), Math.sign(worst));
  assert.equal(await page.textContent("#errors"), "Largest error in these tiles: 4.");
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
  assert.equal(await page.locator("b, img, #name *").count(), 0);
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
  await set("Window", 255);
  await set("Level", value + 27.5);
  assert.deepEqual((await probe(page, 500, 400)).colour, [100, 100, 100, 255]);
  await page.getByText("Auto window").click();
  const missing = await probe(page, 90, 110);
  assert.match(missing.text, /^x 3, y 2 · value NaN · original NaN · error 0/);
  assert.equal(missing.colour[3], 0);
  assert.ok(Math.abs((await page.getByLabel("Level", { exact: true }).inputValue()) - 2310) < 2);
});

check("only the tiles in view are decoded, and in workers", async (page, view) => {
  await view(path("wide.nll"));
  assert.ok(page.workers().length > 0);
  const count = async () => Number(/(\d+) decoded/.exec(await page.textContent("#progress"))[1]);
  const before = await count();
  assert.ok(before > 0 && before < 100, `${before} of 400`);
  await page.locator("canvas").press("ArrowRight");
  await page.locator("canvas").press("ArrowRight");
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
  await page.getByLabel("Error").check();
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
