// Drives the viewer in headless Chromium.
import { spawn } from "node:child_process";
import { once } from "node:events";

import { chromium } from "playwright-core";

export const PAGE = new URL("../../nll_jax/cli/viewer.html", import.meta.url).href;

export function launch() {
  const args = ["--disable-gpu", "--disable-quic"];
  return chromium.launch({ executablePath: process.env.CHROMIUM, args });
}

/** Starts `nll view`, and gives its address and a function that stops it. */
export async function serve(...words) {
  const line = ["-m", "nll_jax.cli", "view", "--no-browser", ...words];
  const server = spawn(process.env.PYTHON, line, { stdio: ["ignore", "pipe", "inherit"] });
  const [first] = await Promise.race([once(server.stdout, "data"), once(server, "exit")]);
  return { address: String(first).split("\n")[0], stop: () => server.kill() };
}

export async function settled(page) {
  await page.locator('#image[aria-busy="false"]').waitFor();
}
