// Prints what the package reads from the files on standard input. See tests/conformance/readers.py.
import { createHash } from "node:crypto";
import { json } from "node:stream/consumers";

import { NllError, open } from "nll-jax";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

function restored(file) {
  try {
    return sha256(Buffer.concat(file.restore()));
  } catch (error) {
    if (error.code !== "unsupported") throw error;
    return "compressed";
  }
}

async function describe(data, limits) {
  let file;
  try {
    file = await open(data, { limits });
    file.check();
    const { formatVersion, modelHash, effort, layered } = file.info;
    const pages = file.metadata().map((entries, page) => {
      const { dtype, shape, bytes } = file.decode({ page });
      const metadata = Array.from(entries, ([name, value]) => [name, sha256(value)]);
      return { dtype, shape, samples: sha256(bytes), metadata: Object.fromEntries(metadata) };
    });
    const entry = { format: formatVersion, model: modelHash, effort, layered, pages };
    return file.info.archived ? { ...entry, restored: restored(file) } : entry;
  } catch (error) {
    if (!(error instanceof NllError)) throw error;
    return { refused: error.code, message: error.message };
  } finally {
    file?.close();
  }
}

const { files, limits } = await json(process.stdin);
const entries = [];
for (const file of files) entries.push(await describe(Buffer.from(file, "hex"), limits));
console.log(JSON.stringify(entries));
