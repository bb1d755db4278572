// Takes the README's picture: node web/tests/screenshot.js docs/images/viewer.png SOURCE [OPTION...]
// CHROMIUM and PYTHON name those programs. It also prints how long the results took.
import { launch, serve, settled } from "./browser.js";

const [path, ...words] = process.argv.slice(2);
const browser = await launch();
const page = await browser.newPage({ viewport: { width: 1120, height: 700 } });
const start = performance.now();
const server = await serve(...words);
console.log(`nll view started in ${Math.round(performance.now() - start)} ms`);

// The page's own clock is read, since a round trip to a busy page takes long.
await page.addInitScript(() => {
  window.times = { start: 0 };
  addEventListener("keydown", () => (window.times = { start: performance.now() }), true);
  new MutationObserver(() => {
    const { times } = window;
    const text = document.getElementById("progress")?.textContent ?? "";
    if (/refining/.test(text)) times.first ??= performance.now() - times.start;
    else if (times.first && /effort/.test(text)) times.refined ??= performance.now() - times.start;
  }).observe(document, { subtree: true, childList: true });
});

async function time(what, action) {
  await action();
  await page.waitForFunction(() => window.times.refined, null, { polling: 500 });
  const { first, refined } = await page.evaluate(() => window.times);
  console.log(`${what}: first result ${Math.round(first)} ms, refined ${Math.round(refined)} ms`);
}

await time("Opening the page", () => page.goto(server.address));
await time("Moving the slider", () => page.keyboard.press("]"));
await page.keyboard.press("s");
await page.mouse.move(300, 210);
await settled(page);
await page.screenshot({ path });
await browser.close();
server.stop();
