// A clean-up can come days after the nodes were filled, and must not take the last copy then.
import { StorageError } from "@bagback/restore-core";
import { expect, test } from "vitest";
import { contentsOf, DAY, makeWorld, refusal } from "./world.js";

const FILES = { "a.txt": "alpha", "b/c.txt": "gamma" };

/** A snapshot that is preserved on one node, and whose clean-up failed before it removed anything. */
async function heldUp() {
  const world = makeWorld({ files: FILES, rules: false, nodeCount: 1 });
  const { bridge } = world;
  const write = bridge.write.bind(bridge);
  bridge.write = (key, ...rest) =>
    key.startsWith("x-snapshot-metadata/")
      ? Promise.reject(new StorageError("NO_SPACE", "Full."))
      : write(key, ...rest);
  const id = await world.create();
  await expect(world.finish(id)).rejects.toMatchObject(refusal("FAILED", "Full."));
  expect(await world.snapshots.get(id)).toMatchObject({ status: "CLEANING_UP" });
  bridge.write = write;
  return { ...world, id, node: world.nodes.n1 };
}

async function wipe(node) {
  for (const key of node.keys()) await node.remove(key);
}

test("a space and its staged copy stay if a node has lost the snapshot meanwhile", async () => {
  const { id, node, source, bridge, finish } = await heldUp();
  await wipe(node);
  const { warnings } = await finish(id);
  expect(contentsOf(source)).toEqual(FILES);
  expect(contentsOf(bridge, `content/snapshots/${id}/data/`)).toEqual(FILES);
  expect(warnings).toContainEqual(expect.stringContaining("The node n1 has lost"));
});

test("a space waits to be emptied while a node cannot be asked", async () => {
  const { id, node, source, finish } = await heldUp();
  const read = node.read.bind(node);
  node.read = () => Promise.reject(new StorageError("BUCKET_MISSING", "Unplugged."));
  await expect(finish(id)).rejects.toMatchObject(refusal("FAILED", "Unplugged."));
  expect(contentsOf(source)).toMatchObject(FILES);
  node.read = read;
  await finish(id);
  expect(source.keys()).toEqual([]);
});

test("a node that has turned cold still counts", async () => {
  const { id, node, source, finish } = await heldUp();
  for (const key of node.keys()) node.freeze(key);
  await finish(id);
  expect(source.keys()).toEqual([]);
});

test("a bucket's rule is lifted if a node loses the snapshot while the rule waits", async () => {
  const world = makeWorld({ files: FILES, nodeCount: 1 });
  const id = await world.create();
  await world.finish(id);
  expect(world.source.expiries.size).toBe(1);
  await wipe(world.nodes.n1);
  await world.finish(id);
  await world.nextDay(id);
  expect(contentsOf(world.source)).toEqual(FILES);
});

test("a restored space outlives its day if it has become the last copy", async () => {
  const world = makeWorld({ files: FILES, nodeCount: 1 });
  const id = await world.restore(await world.preserved());
  await world.finishRestoration(id);
  await wipe(world.nodes.n1);
  await world.clock.advance(22 * DAY);
  const { warnings } = await world.finishRestoration(id);
  expect(contentsOf(world.space("back"))).toMatchObject(FILES);
  expect(warnings).toContainEqual(expect.stringContaining("The node n1 has lost"));
});
