// Run by tests/conformance/test_web.py, which writes the fixtures.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { addModel, decode, encode, info, NllError, open } from "nll-jax";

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

test("encoding gives Python's bytes", async () => {
  const arrays = { bool: "Uint8", float16: "Float32", int64: "BigInt64", uint64: "BigUint64" };
  for (const [number, { dtype, shape, options }] of JSON.parse(fixture("cases.json")).entries()) {
    const Samples = globalThis[`${arrays[dtype] ?? dtype[0].toUpperCase() + dtype.slice(1)}Array`];
    const data = new Samples(new Uint8Array(fixture(`${number}.raw`)).buffer);
    const bytes = await encode({ data, shape, dtype }, options);
    assert.ok(fixture(`${number}.nll`).equals(bytes), `${dtype} ${JSON.stringify(options)}`);
    const [page] = (await info(bytes)).pages;
    assert.equal(page.pointwise, options.pointwise);
    assert.deepEqual(page.pointwiseTau, options.pointwise && [options.tau ?? 0]);
  }
});

test("what decode gives can be encoded, and a view is taken where it lies", async () => {
  const halves = await decode(fixture("halves.nll"));
  assert.deepEqual((await decode(await encode(halves, { effort: 0 }))).data, halves.data);
  const data = Int16Array.of(9, 1, -2, 3, 4, 9).subarray(1, 5);
  assert.deepEqual((await decode(await encode({ data, shape: [2, 2] }))).data, data.slice());
});

test("what cannot be encoded is named", async () => {
  const array = { data: new Float32Array(6).fill(0.1), shape: [2, 3] };
  for (const [changes, options, pattern] of [
    [{ data: [1, 2, 3, 4, 5, 6] }, {}, /typed array/],
    [{ shape: [2, 2] }, {}, /has 4 samples/],
    [{ shape: undefined }, {}, /1 to 8 axes/],
    [{ dtype: "int32" }, {}, /cannot hold samples/],
    [{ dtype: "float16" }, {}, /cannot hold the sample/],
    [{ data: new Uint8Array(6) }, { pointwise: 0.1 }, /needs floats/],
    [{}, { tua: 1 }, /no option tua/],
    [{}, { tau: "1" }, /tau must be a number/],
    [{}, { tau: -1 }, /not negative/],
    [{}, { stable: "no" }, /stable must be/],
    [{}, { effort: 4 }, /from 0 to 3/],
    [{}, { axes: "ZYX" }, /each axis/],
  ]) {
    await assert.rejects(encode({ ...array, ...changes }, options), refusal("argument", pattern));
  }
  await assert.rejects(encode(array, { model: "none" }), refusal("model"));
  await assert.rejects(encode(array, { limits: { maxSamples: 5 } }), refusal("limit"));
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
