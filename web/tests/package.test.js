// Run by tests/conformance/test_web.py, which writes the fixtures.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { addModel, decode, info, NllError, open } from "nll-jax";

const golden = (name) => readFileSync(new URL(`../../tests/golden/${name}.nll`, import.meta.url));
const fixture = (name) => readFileSync(`${process.env.FIXTURES}/${name}`);
const refusal =
  (code, pattern = /./) =>
  (error) =>
    error instanceof NllError && error.code === code && pattern.test(error.message);

test("info needs only the start of a file", async () => {
  const data = golden("volume-float32");
  const { pages, fileBytes, modelName, formatVersion } = await info(data.subarray(0, 60));
  assert.deepEqual([fileBytes, modelName, formatVersion], [data.length, "predictive", 2]);
  assert.deepEqual(pages, [
    {
      dtype: "float32",
      axes: "YXT",
      shape: [20, 24, 3],
      tau: [0.05],
      exactChannels: [],
      nodata: -9999,
    },
  ]);
  assert.deepEqual((await info(golden("document"))).pages[0].exactChannels, [3]);
});

test("pages are stacked, and a region is read through a source", async () => {
  const data = golden("volume-tiles");
  const all = await decode(new Uint8Array(data).buffer);
  assert.deepEqual(all.shape, [2, 20, 24, 3]);
  assert.ok(all.data instanceof Float32Array);
  let reads = 0;
  const read = (offset, length) => (reads++, data.subarray(offset, offset + length));
  const file = await open({ size: data.length, read });
  const row = file.decode({ page: 1, region: [[13, 14]] });
  const start = (20 + 13) * 24 * 3;
  assert.deepEqual(row.data, all.data.slice(start, start + 24 * 3));
  assert.equal(reads, 2 + 4);
  assert.equal(file.tileAt([13, 20, 2], 1).join(" "), "12,20 16,24 2,3");
  file.close();
  assert.throws(() => file.decode(), refusal("argument", /closed/));
});

test("every float16 is widened exactly", async () => {
  const { data } = await decode(fixture("halves.nll"));
  const expected = new Float32Array(new Uint8Array(fixture("halves.raw")).buffer);
  assert.deepEqual(Array.from(data), Array.from(expected));
});

test("a model of one's own is added", async () => {
  await assert.rejects(decode(fixture("own.nll")), refusal("model"));
  await addModel(fixture("own.nllm"));
  assert.ok(fixture("own.raw").equals((await decode(fixture("own.nll"))).data));
});

test("wrong arguments are named", async () => {
  const data = golden("document");
  for (const [options, pattern] of [
    [{}, /pages differ/],
    [{ page: 6 }, /no page 6/],
    [{ page: 0.5 }, /whole number/],
    [{ region: [[0, 1]] }, /needs `page`/],
    [{ page: 0, region: [[0, 11]] }, /stops at 11/],
    [{ page: 0, region: [[3, 2]] }, /a stop/],
    [{ page: 1, region: [null, null, null] }, /2 axes/],
    [{ limits: { max_pages: 1 } }, /no limit max_pages/],
  ]) {
    await assert.rejects(decode(data, options), refusal("argument", pattern));
  }
  await assert.rejects(decode("a.nll"), refusal("argument", /expected bytes/));
  await assert.rejects(info(data, { limits: { maxPages: 5 } }), refusal("limit", /max_pages/));
});

test("a source's exception is the cause", async () => {
  const cause = new Error("unplugged");
  const read = () => {
    throw cause;
  };
  await assert.rejects(info({ size: 99, read }), { code: "callback", cause });
});
