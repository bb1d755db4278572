// Takes the README's picture: node web/tests/screenshot.js FILE ORIGINAL docs/viewer.png
// CHROMIUM and PYTHON name those programs.
import { launch, serve, settled } from "./browser.js";

const [file, original, path] = process.argv.slice(2);
const [browser, server] = await Promise.all([launch(), serve(file, original)]);
const page = await browser.newPage({ viewport: { width: 1120, height: 620 } });
await page.goto(server.address);
await page.getByLabel("Split").check();
await page.mouse.move(600, 20);
await page.mouse.wheel(0, -170);
await page.mouse.move(300, 210);
await settled(page);
await page.screenshot({ path });
await browser.close();
server.stop();
