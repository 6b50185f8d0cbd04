// An unfinished snapshot's copies are scratch only while its space still holds the same bytes.
import { StorageError } from "@bagback/restore-core";
import { expect, test } from "vitest";
import { intercept } from "../restore/intercept.js";
import { contentsOf, makeWorld, refusal } from "./world.js";

const FILES = { changed: "alpha", gone: "beta", same: "gamma" };

const itemsSetAside = (bridge) =>
  Object.entries(contentsOf(bridge, "set-aside/"))
    .flatMap(([key, text]) => (key.includes("/data/") ? [text] : []))
    .sort();

/** A snapshot that failed as this node's last item was written. Its space has lost two items since. */
async function failedAt(name) {
  const world = makeWorld({ files: FILES, rules: false });
  let isFull = true;
  intercept(world.nodes[name], "write", (write, key, ...rest) =>
    isFull && key.endsWith("/same")
      ? Promise.reject(new StorageError("DENIED", "Full."))
      : write(key, ...rest),
  );
  const id = await world.create();
  await expect(world.finish(id)).rejects.toMatchObject(refusal("FAILED", "Full."));
  isFull = false;
  await world.clock.advance(1000);
  world.source.put("changed", "ALPHA");
  await world.source.remove("gone");
  return { ...world, id, staged: () => contentsOf(world.bridge, `content/snapshots/${id}/data/`) };
}

test("cancelling keeps the staged items that the space no longer holds, and says where", async () => {
  const { id, snapshots, staged } = await failedAt("n1");
  const { status, warnings } = await snapshots.cancel(id);
  expect([status, staged()]).toEqual(["CANCELLED", { changed: "alpha", gone: "beta" }]);
  expect(warnings).toContainEqual(
    expect.stringContaining(`content/snapshots/${id}/:\n  "data/changed"\n  "data/gone"`),
  );
});

test("cancelling keeps the whole staged copy of a space that has vanished", async () => {
  const { id, snapshots, source, staged } = await failedAt("n1");
  source.stat = source.read = () => Promise.reject(new StorageError("BUCKET_MISSING", "Gone."));
  await snapshots.cancel(id);
  expect(staged()).toEqual(FILES);
});

test("a restart sets aside the staged items that the space no longer holds", async () => {
  const { id, snapshots, bridge, nodes, finish } = await failedAt("n1");
  await snapshots.restart(id);
  expect((await finish(id)).warnings).toContainEqual(expect.stringContaining(`set-aside/${id}/`));
  expect(itemsSetAside(bridge)).toEqual(["alpha", "beta"]);
  expect(contentsOf(nodes.n1, `acme/${id}/data/`)).toEqual({ changed: "ALPHA", same: "gamma" });
});

test("once one node has a finished bag, a restart gives the others the same one", async () => {
  const { id, snapshots, source, nodes, finish } = await failedAt("n2");
  const changes = [intercept(nodes.n1, "write"), intercept(nodes.n1, "remove")];
  await snapshots.restart(id);
  await finish(id);
  expect([changes.flat(), contentsOf(nodes.n2)]).toEqual([[], contentsOf(nodes.n1)]);
  expect(contentsOf(source)).toEqual({ changed: "ALPHA" });
});

test("once one node has a finished bag, cancelling keeps the snapshot and spares its space", async () => {
  const world = await failedAt("n2");
  const { id, snapshots } = world;
  await expect(snapshots.cancel(id)).rejects.toMatchObject(refusal("WRONG_STATE", "has a finished bag"));
  expect(await world.finish(id)).toMatchObject({ status: "SNAPSHOT_COMPLETE", clearSource: false });
  expect(contentsOf(world.source)).toEqual({ changed: "ALPHA", same: "gamma" });
  await world.finishRestoration(await world.restore(id));
  expect(contentsOf(world.space("back"))).toMatchObject(FILES);
});
