// Prints the CPU seconds of each decoding of a file. See tests/conformance/measure.py.
import { readFileSync } from "node:fs";

import { decode } from "nll-jax";

const [path, rounds] = process.argv.slice(2);
const data = readFileSync(path);
const times = [];
for (let round = 0; round < Number(rounds); round++) {
  const before = process.cpuUsage();
  await decode(data);
  const { user, system } = process.cpuUsage(before);
  times.push((user + system) / 1e6);
}
console.log(JSON.stringify(times));
