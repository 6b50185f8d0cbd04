// A source may fill one buffer again and again, while whoever reads our output still holds earlier chunks.
import { createHash } from "node:crypto";
import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import * as portable from "@bagback/bagit-stream";
import * as node from "@bagback/bagit-stream/node";
import { describe, expect, test } from "vitest";
import { freshPath } from "./support.js";

const CONTENT = createHash("shake128", { outputLength: 50_000 }).update("content").digest();
const LONG_NAME = `${"é".repeat(120)}.bin`;

async function* reusing(bytes, size = 4096) {
  const buffer = Buffer.alloc(size);
  for (let start = 0; start < bytes.length; start += size) {
    yield buffer.subarray(0, bytes.copy(buffer, 0, start));
    buffer.fill(0xaa);
  }
}

/** Holds every chunk until the last has come. */
async function held(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

const payload = () => [{ path: LONG_NAME, size: CONTENT.length, content: reusing(CONTENT) }];

describe.each([
  ["portable", portable],
  ["Node", node],
])("the %s entry", (_, { createBag, readBag }) => {
  test.each(["tar", "tar.gz"])("makes a valid %s from a reused buffer", async (format) => {
    const path = freshPath(`bag.${format}`);
    await pipeline(createBag(payload(), { format }), createWriteStream(path));
    expect((await node.validateBag(path)).valid).toBe(true);
    expect((await node.validateBag([await held(createBag(payload(), { format }))])).valid).toBe(true);
  });

  test("makes a valid bag from files that share one array", async () => {
    function* files() {
      const content = new Uint8Array(10);
      for (const number of [1, 2, 3]) yield { path: `${number}`, content: content.fill(number) };
    }
    expect((await node.validateBag([await held(createBag(files()))])).valid).toBe(true);
  });

  test.each([
    ["tar", 7],
    ["tar", 512],
    ["tar", 4096],
    ["tar.gz", 100],
  ])("gives the bytes that it checked, of a %s read through a buffer of %i", async (format, size) => {
    const reader = readBag(reusing(await held(createBag(payload(), { format })), size));
    const files = {};
    for await (const { path, content } of reader) files[path] = await held(content);
    expect((await reader.report()).valid).toBe(true);
    expect(files[`data/${LONG_NAME}`].equals(CONTENT)).toBe(true);
  });
});

test.each(["bag.tar", "bag.tar.gz", "bag"])(
  "writeBag makes a valid %s from a reused buffer",
  async (name) => {
    const path = freshPath(name);
    await node.writeBag(payload(), path);
    expect((await node.validateBag(path)).valid).toBe(true);
  },
);

test("writeTar gives the bytes of a reused buffer", async () => {
  const entries = [{ path: "file", type: "file", size: CONTENT.length, mtime: 0 }];
  const tarOf = (open) => held(portable.writeTar(entries, open));
  expect((await tarOf(() => reusing(CONTENT))).equals(await tarOf(() => [CONTENT]))).toBe(true);
});
