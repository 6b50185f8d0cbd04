import { expect, test } from "vitest";
import { Spool } from "../../dist/shared/state/spool.js";

const CHUNK = new Uint8Array(4 * 2 ** 20);

/** Spools a page and this many chunks, reads the page and the last chunk, and gives what came from the store. */
async function readsAfter(chunks) {
  const [stored, reads] = [new Map(), []];
  const spool = new Spool({
    writeBytes: async (name, bytes) => stored.set(name, bytes),
    readBytes: async (name) => reads.push(name) && { value: stored.get(name) },
  });
  await spool.add("chunk-0", CHUNK);
  await spool.add("page", new Uint8Array(1000));
  for (let index = 1; index < chunks; index++) await spool.add(`chunk-${index}`, CHUNK);
  await spool.flush();
  for (const name of ["page", `chunk-${chunks - 1}`]) await spool.readBytes(name);
  return reads;
}

test("a small job reads nothing back", async () => {
  expect(await readsAfter(7)).toEqual([]);
});

test("events that outgrow the cache are not held, and do not push the plan's pages out", async () => {
  expect(await readsAfter(50)).toEqual(["chunk-49"]);
});
