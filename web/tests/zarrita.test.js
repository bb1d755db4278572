// Run by tests/conformance/test_web.py, which writes the stores.
import assert from "node:assert/strict";
import { copyFileSync, readFileSync } from "node:fs";
import { test } from "node:test";

import FileSystemStore from "@zarrita/storage/fs";
import { register } from "nll-jax/zarrita";
import * as zarr from "zarrita";

register(zarr.registry);
const folder = process.env.FIXTURES;
const openArray = (name) => zarr.open(new FileSystemStore(`${folder}/${name}`), { kind: "array" });

for (const name of process.env.STORES.split(" ")) {
  test(`${name} has the values that Python reads`, async () => {
    const { data, shape, stride } = await zarr.get(await openArray(name));
    const expected = new data.constructor(
      new Uint8Array(readFileSync(`${folder}/${name}.raw`)).buffer,
    );
    const values = Array.from(data);
    const found = [];
    for (let t = 0; t < shape[0]; t++) {
      for (let y = 0; y < shape[1]; y++) {
        for (let x = 0; x < shape[2]; x++)
          found.push(values[t * stride[0] + y * stride[1] + x * stride[2]]);
      }
    }
    assert.deepEqual(found, Array.from(expected));
  });
}

test("a chunk of another array, and writing, are refused", async () => {
  copyFileSync(`${folder}/int64/c/0/0/0`, `${folder}/float32/c/0/0/0`);
  const array = await openArray("float32");
  await assert.rejects(zarr.get(array), ({ cause }) => cause.code === "damaged");
  await assert.rejects(zarr.set(array, [2, 0, 0], 1), ({ cause }) => cause.code === "unsupported");
});
