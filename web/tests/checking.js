// What the viewer's tests share. SCREENSHOTS names a folder for a picture of each test's end.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { launch, serve, settled } from "./browser.js";

export const path = (name) => `${process.env.FIXTURES}/${name}`;

const browser = await launch();
after(() => browser.close());

export function check(name, action) {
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

export const shows = (page, selector, text) => page.locator(selector, { hasText: text }).waitFor();

/** What the page says and draws at a place of the canvas. */
export async function probe(page, left, top) {
  await page.mouse.move(left, top);
  await settled(page);
  const text = await page.textContent("#value");
  const [x, y] = text.match(/\d+/g).map(Number);
  const colour = await page.evaluate(
    (at) => [
      ...document
        .getElementById("image")
        .getContext("2d")
        .getImageData(...at, 1, 1).data,
    ],
    [left, top],
  );
  return { text, x, y, colour };
}

/** The same for the sample in column `x` and row `y` from the top, while the image is fitted. */
export async function probeSample(page, [x, y], [columns, rows]) {
  await settled(page);
  const { width, height } = await page.locator("#image").boundingBox();
  const zoom = Math.min(width / columns, height / rows, 128);
  const place = [
    width / 2 + (x + 0.5 - columns / 2) * zoom,
    height / 2 + (y + 0.5 - rows / 2) * zoom,
  ];
  return probe(page, ...place.map(Math.round));
}

/** Whether a colour is one of the two sets of stripes that mark missing samples. */
export function isStriped([red, green, blue]) {
  const hex = ((red << 16) | (green << 8) | blue).toString(16);
  return ["6b2f78", "9a55a8", "54585e", "7c8188"].includes(hex);
}
