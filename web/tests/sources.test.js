// A source that is not yet encoded, in the viewer. tests/conformance/test_web.py writes the
// fixtures, runs this, and then runs the commands that the page offered.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";

import { settled } from "./browser.js";
import { check, isStriped, path, probe, probeSample, shows } from "./checking.js";

const OCEAN = "it's $(an) ocean.nc";
const MAP = [72, 36];
const field = (page, label) => page.getByLabel(label, { exact: true });
const numbersIn = (text) => text.match(/-?[\d.]+(e-?\d+)?/g).map(Number);

async function press(page, ...keys) {
  for (const key of keys) await page.keyboard.press(key);
  await settled(page);
}

/** Leaves the command and the estimate for Python to hold against the real run. */
async function keepOffer(page, name) {
  const [command, size] = await Promise.all(
    ["#command", "#size"].map((id) => page.textContent(id)),
  );
  writeFileSync(path(`${name}.json`), JSON.stringify({ command, size }));
}

/** Of each bar of a histogram, from left to right. */
const barColours = (page, id) =>
  page.evaluate((id) => {
    const canvas = document.getElementById(id);
    const row = canvas.getContext("2d").getImageData(0, canvas.height - 1, canvas.width, 1).data;
    return [...new Set(new Uint32Array(row.buffer))].filter(Boolean);
  }, id);

check("a photograph is tried at effort 0 and then refined", async (page, view) => {
  await page.addInitScript(() => {
    window.seen = [];
    const note = () => window.seen.push(document.getElementById("basis")?.textContent);
    new MutationObserver(note).observe(document, { subtree: true, childList: true });
  });
  await view(path("photo.png"));
  const sizes = [];
  for (const tau of ["0", "7"]) {
    await page.evaluate(() => (window.seen = []));
    await field(page, "Tau").fill(tau);
    await settled(page);
    const efforts = (await page.evaluate(() => window.seen)).map(
      (text) => /effort (.)/.exec(text)[1],
    );
    assert.match(efforts.join(""), /^1*0+1+$/);
    assert.match(await page.textContent("#errors"), new RegExp(`tiles: ${tau}\\. `));
    assert.equal((await barColours(page, "error-histogram")).length, 2 * tau + 1);
    sizes.push(numbersIn(await page.textContent("#size"))[0]);
  }
  assert.ok(sizes[1] < sizes[0] / 2);
  await field(page, "Tau slider").press("ArrowLeft");
  await shows(page, "#errors", "tiles: 5.");
  await settled(page);
  await keepOffer(page, "photo");

  /** Which of the two the canvas shows, by a sample nearby in which they differ. */
  async function shownAt(left) {
    for (let top = 200; ; top += 9) {
      const { text, colour } = await probe(page, left, top);
      const [result, original] = [2, 5].map((at) =>
        numbersIn(text)
          .slice(at, at + 3)
          .join(),
      );
      if (result !== original)
        return { [result]: "result", [original]: "original" }[colour.slice(0, 3)];
    }
  }
  await press(page, "1", "+", "+", "+");
  const sides = async () => [await shownAt(203), await shownAt(603)];
  assert.deepEqual(await sides(), ["original", "result"]);
  await press(page, "f");
  assert.deepEqual(await sides(), ["result", "original"]);
  assert.equal(await page.textContent("#left"), "Result");
  await page.locator("#wipe").hover();
  await page.mouse.down();
  await page.mouse.move(700, 300);
  await page.mouse.up();
  assert.deepEqual(await sides(), ["result", "result"]);
  await press(page, "o");
  assert.equal(await shownAt(603), "original");
  await press(page, "f");
  assert.equal(await shownAt(603), "result");

  await page.getByLabel("Effort").selectOption("0");
  await shows(page, "#command", /--tau 5 --effort 0$/);
  await settled(page);
  assert.match(await page.textContent("#basis"), /at effort 0/);
});

check("a variable has its names, units and missing values", async (page, view) => {
  await view(path(OCEAN), "--variable", "sst");
  await field(page, "Tau").fill("0.05");
  await field(page, "time").fill("2");
  await page.getByLabel("Original").check();
  // The file's first row is its southernmost, and belongs at the bottom.
  const { text, colour } = await probeSample(page, [40, 5], MAP);
  assert.match(text, /^lon 200°E, lat 62.5°N · value [\d.]+ K · original 287.4 K · error \S+ K$/);
  assert.ok(Math.abs(numbersIn(text)[4]) <= 0.05);
  assert.equal(await page.textContent("#slices small"), "2000-01-03");
  assert.match(await page.textContent("#errors"), /tiles: 0.0[45] K\./);
  const bar = await page.locator("#value-bar :is(figcaption, span)").allTextContents();
  assert.deepEqual(bar.slice(0, 4), ["sst: <img src=x>Sea (K)", "272", "274", "276"]);
  const [level, span] = await Promise.all(
    ["Level", "Window"].map((name) => field(page, name).inputValue()),
  );
  const tick = await page.locator("#value-bar span", { hasText: "276" }).getAttribute("style");
  // The fields show the level and the window rounded, which moves the tick a little.
  assert.ok(Math.abs(numbersIn(tick)[0] - 50 - (100 * (276 - level)) / span) < 0.1);
  assert.equal(await page.locator("img, aside b").count(), 0);
  assert.match(await page.textContent("#metadata"), /b<b>note<<script>alert\(1\)<\/script>/);

  assert.equal(await page.getByLabel("Colour map").inputValue(), "Viridis");
  assert.ok(colour[0] > 200 && colour[1] > 200 && colour[2] < 80, `${colour} is no yellow`);
  const lightness = ([red, green, blue]) => 0.3 * red + 0.6 * green + 0.1 * blue;
  for (const map of ["Viridis", "Magma", "Cividis", "Grey"]) {
    await page.getByLabel("Colour map").selectOption(map);
    const column = [];
    for (const y of [30, 18, 5]) column.push((await probeSample(page, [40, y], MAP)).colour);
    assert.deepEqual(
      column,
      column.toSorted((a, b) => lightness(a) - lightness(b)),
    );
    assert.equal(new Set(column.map(String)).size, 3);
    assert.ok(isStriped((await probeSample(page, [12, 25], MAP)).colour));
  }
  await press(page, "e");
  const land = await probeSample(page, [12, 25], MAP);
  assert.match(land.text, /value no data \(-32768\) · original no data/);
  assert.ok(isStriped(land.colour) && (await page.locator("#missing").isVisible()));

  const histogram = page.locator("#histogram");
  await histogram.scrollIntoViewIfNeeded();
  const [low, high] = await Promise.all(
    ["#lowest", "#highest"].map(async (id) => parseFloat(await page.textContent(id))),
  );
  const { x, y, width } = await histogram.boundingBox();
  await page.mouse.move(x + width / 4, y + 9);
  await page.mouse.down();
  await page.mouse.move(x + width / 2, y + 9);
  await page.mouse.up();
  const share = async (label, from) =>
    ((await field(page, label).inputValue()) - from) / (high - low);
  // The mouse moves in whole pixels, and the fields show rounded values.
  assert.ok(Math.abs((await share("Window", 0)) - 1 / 4) < 0.02);
  assert.ok(Math.abs((await share("Level", low)) - 3 / 8) < 0.02);

  await page.getByLabel("Variable").selectOption("lat");
  await shows(page, "#promise", "It stays exact, because");
  assert.ok(await field(page, "Tau").isDisabled());
  await page.getByLabel("Variable").selectOption("wind");
  await shows(page, "#tau-units", "m s-1");
  await field(page, "Tau").fill("0.2");
  const calm = await probeSample(page, [0, 35], MAP);
  assert.ok(/value NaN · original NaN/.test(calm.text) && isStriped(calm.colour));
  await keepOffer(page, "ocean");
});

check("long units and tiny numbers fit their places", async (page, view) => {
  await view(path("flux.nc"));
  await field(page, "Tau slider").press("ArrowRight");
  await settled(page);
  assert.match(await page.textContent("#tau-units"), /^micromoles per square metre/);
  for (const label of ["Tau", "Level", "Window"]) {
    const isWhole = (input) => input.scrollWidth <= input.clientWidth;
    assert.ok(await field(page, label).evaluate(isWhole), `${label} is cut off`);
  }
  for (const label of await page.locator("#bound .slider > span, .ends").all()) {
    // One line of text is under 20 pixels high.
    assert.ok((await label.boundingBox()).height < 20, `${await label.textContent()} wraps`);
  }
});

check("a CT series works by keys alone, at 400 pixels", async (page, view) => {
  await page.setViewportSize({ width: 400, height: 720 });
  await view(path("series"));
  await press(page, "?");
  assert.match(await page.locator("dialog[open]").textContent(), /The slice before or after/);
  await press(page, "Escape", "Tab", "Shift+ArrowRight");
  assert.equal(await page.locator("dialog[open]").count(), 0);
  const original = async () => /original (\S+) HU/.exec(await page.textContent("#value"))[1];
  assert.match(await page.textContent("#value"), /^x 21, y 16 · /);
  assert.deepEqual([await page.textContent("#slices small"), await original()], ["1.dcm", "-732"]);
  // The slices go by their places, and not by their names.
  await press(page, ".");
  assert.deepEqual([await page.textContent("#slices small"), await original()], ["0.dcm", "-532"]);
  await press(page, "PageUp", ",");
  assert.equal(await original(), "-932");

  const tau = await field(page, "Tau").inputValue();
  await press(page, "]");
  assert.deepEqual([tau, await field(page, "Tau").inputValue()], ["5", "7"]);
  assert.equal(
    await page.textContent("#promise"),
    "No value moves by more than 6 HU, or 3 in stored units.",
  );
  await keepOffer(page, "series");
  await press(page, "Tab", "ArrowRight");
  assert.equal(await page.getAttribute("#wipe", "aria-valuenow"), "55");
  await press(page, "c", "u", "s");
  assert.equal(await page.getByLabel("Colour map").inputValue(), "Viridis");
  assert.ok((await page.isChecked("#upwards")) && (await page.getByLabel("Split").isChecked()));

  const reached = new Set();
  for (let i = 0; i < 32; i++) {
    await page.keyboard.press("Tab");
    const name = await page.evaluate(
      () => document.activeElement.ariaLabel ?? document.activeElement.textContent,
    );
    if (name === "Lung") await press(page, "Enter");
    reached.add(name);
  }
  for (const name of [
    "Tau slider",
    "Copy command",
    "Effort",
    "Variable",
    "Slice",
    "Level",
    "Fit",
  ]) {
    assert.ok(reached.has(name), name);
  }
  assert.equal(await field(page, "Level").inputValue(), "-600");

  await press(page, "i");
  assert.match(await page.textContent("#value"), /error/);
  const cut = await page.evaluate(() =>
    [
      ...document.querySelectorAll(
        "html, main, aside, footer, footer *, section, #legend, figure span",
      ),
    ]
      .filter((each) => {
        const { left, right } = each.getBoundingClientRect();
        const isLow = each.closest("footer") && each.scrollHeight > each.clientHeight + 1;
        return left < 0 || right > 400 || each.scrollWidth > each.clientWidth + 1 || isLow;
      })
      .map((each) => each.id || each.tagName),
  );
  assert.deepEqual(cut, []);
});
