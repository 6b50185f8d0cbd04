// The bags on the nodes are the truth, and a catalogue that is behind or empty learns from them.
import { StorageError } from "@bagback/restore-core";
import { SqliteCatalogue } from "@bagback/restore-core/archive";
import { createSnapshots, isPreserved } from "@bagback/restore-core/snapshot";
import { describe, expect, test } from "vitest";
import { intercept } from "../restore/intercept.js";
import { contentsOf, makeWorld, PROPERTIES, refusal } from "./world.js";

const FILES = { "a.txt": "alpha", "b/c.txt": "gamma" };

const withCatalogue = (world, catalogue = new SqliteCatalogue(":memory:")) =>
  createSnapshots({ ...world.options, catalogue });

/** Takes a snapshot to its end, with a backup of the catalogue before each save. Then the space is used again. */
async function backedUp(options, end = () => {}) {
  const world = makeWorld({ files: FILES, ...options });
  const { catalogue } = world.options;
  const id = await world.create();
  const backups = [];
  intercept(catalogue, "save", async (save, ...rest) => {
    const [record, put] = [await catalogue.get("snapshot", id), []];
    for await (const item of catalogue.items(id)) put.push(item);
    backups.push({ record, put });
    return save(...rest);
  });
  await world.finish(id);
  await end(world, id);
  world.source.put("later.txt", "later");
  async function putBack({ record, put }) {
    const old = new SqliteCatalogue(":memory:");
    await old.add(record);
    await old.changeItems(record, { put });
    return withCatalogue(world, old);
  }
  return { ...world, id, backups, putBack };
}

async function restored(world, snapshots, snapshotId, spaceId = "back") {
  const { restoreId } = await snapshots.restore({ snapshotId, spaceId });
  const { warnings } = await snapshots.finishRestoration(restoreId);
  const { [PROPERTIES]: _, ...items } = contentsOf(world.space(spaceId));
  return { items, warnings };
}

describe("with a catalogue from any earlier moment", () => {
  test.each([
    ["resuming", (snapshots, id) => snapshots.finish(id)],
    [
      "cancelling",
      (snapshots, id) => expect(snapshots.cancel(id)).rejects.toMatchObject(refusal("WRONG_STATE")),
    ],
    ["restoring", () => {}],
  ])("%s changes no bag, and the snapshot comes back", async (_, act) => {
    const world = await backedUp();
    const { id, backups } = world;
    const changes = Object.values(world.nodes).flatMap((node) => [
      intercept(node, "write"),
      intercept(node, "remove"),
    ]);
    expect(new Set(backups.map(({ record }) => record.status)).size).toBe(5);
    for (const [index, backup] of backups.entries()) {
      const snapshots = await world.putBack(backup);
      await act(snapshots, id);
      expect((await restored(world, snapshots, id, `back-${index}`)).items).toEqual(FILES);
      expect((await snapshots.get(id)).warnings.join().includes("has caught up")).toBe(
        !isPreserved(backup.record),
      );
      expect([changes.flat(), contentsOf(world.source)]).toEqual([[], { "later.txt": "later" }]);
    }
  });

  test("a node that has lost its bag gets it from another", async () => {
    const { id, backups, nodes, putBack } = await backedUp();
    for (const key of nodes.n1.keys()) await nodes.n1.remove(key);
    expect(await (await putBack(backups[0])).finish(id)).toMatchObject({
      status: "SNAPSHOT_COMPLETE",
      items: 2,
    });
    expect(contentsOf(nodes.n1)).toEqual(contentsOf(nodes.n2));
  });

  test.each([
    ["has lost its tag manifests", (node, key) => key.includes("tagmanifest") && node.remove(key)],
    ["is cold", (node, key) => node.freeze(key)],
  ])("a bag that %s still counts as finished", async (_, spoil) => {
    const { id, backups, nodes, putBack } = await backedUp({ nodeCount: 1 });
    for (const key of nodes.n1.keys()) await spoil(nodes.n1, key);
    const keys = nodes.n1.keys();
    expect(await (await putBack(backups[0])).finish(id)).toMatchObject({
      status: "SNAPSHOT_COMPLETE",
      items: 2,
    });
    expect(nodes.n1.keys()).toEqual(keys);
  });

  test("a rule that it does not know of is lifted", async () => {
    const { id, backups, source, putBack } = await backedUp({ clearBy: "lifecycle" });
    expect(source.expiries.size).toBe(1);
    await (await putBack(backups[0])).finish(id);
    expect([source.expiries.size, source.locks.size, source.keys().length]).toEqual([0, 0, 3]);
  });

  test("what an outside system has preserved is not staged again", async () => {
    const { id, backups, source, putBack } = await backedUp(
      { preservation: "outside" },
      async (world, staged) => {
        await world.snapshots.complete(staged);
        await world.finish(staged);
      },
    );
    expect(await (await putBack(backups[0])).finish(id)).toMatchObject({
      status: "SNAPSHOT_COMPLETE",
      items: 2,
    });
    expect(source.keys()).toEqual(["later.txt"]);
  });
});

describe("with an empty catalogue", () => {
  test("a snapshot is restored by its id, which says that it was entered", async () => {
    const world = makeWorld();
    expect(await restored(world, withCatalogue(world), await world.preserved())).toEqual({
      items: FILES,
      warnings: [expect.stringContaining("entered from its bag")],
    });
  });

  test("a rebuild gives the same items, properties and details, and changes no store", async () => {
    const world = makeWorld({ files: { a: "1", "a/b": "2", "line\nbreak": "3", "50% é": "", __proto: "4" } });
    const metadata = { note: 'say "é"\n', "content-size": "mine", "bagback-path": "mine" };
    const headers = { contentType: "text/plain", contentEncoding: "gzip", cacheControl: "no-cache" };
    for (const key of ["typed", "x//typed"])
      await world.source.write(key, Buffer.from("5"), { metadata, headers });
    const id = await world.preserved({ description: " a=b\\n\n\u0001: é", memberId: "m-1" });
    const stores = [world.source, world.bridge, ...Object.values(world.nodes)];
    const changes = stores.flatMap((store) => [intercept(store, "write"), intercept(store, "remove")]);
    const snapshots = withCatalogue(world);
    expect(await snapshots.rebuild()).toEqual({
      snapshots: [id],
      warnings: [expect.stringContaining("does not record")],
    });
    expect(changes.flat()).toEqual([]);
    const { source, warnings: _, ...details } = await world.snapshots.get(id);
    expect(await snapshots.list()).toMatchObject([
      { ...details, source: { ...source, url: "unknown:photos/" } },
    ]);
    expect(await snapshots.contents(id)).toEqual(await world.snapshots.contents(id));
    expect((await restored(world, snapshots, id)).items).toEqual(contentsOf(world.source));
    for (const key of ["typed", "x//typed"]) {
      const object = await world.space("back").stat(key);
      expect([object.metadata, object.headers]).toEqual([metadata, headers]);
    }
    expect(await snapshots.rebuild()).toEqual({ snapshots: [], warnings: [] });
  });

  test("one whole node is enough for a rebuild, which names what is wrong with the others", async () => {
    const world = makeWorld({ nodeCount: 3, files: { ...FILES, [PROPERTIES]: "mine" } });
    const id = await world.preserved();
    const { n1, n2 } = world.nodes;
    n1.put(`acme/${id}/content-properties.json`, "[]");
    await n1.remove(`acme/${id}/data/a.txt`);
    n1.put(`acme/acme_1_half_2030-01-01-00-00-00/${PROPERTIES}`, "unfinished");
    n2.list =
      n2.stat =
      n2.read =
        () => {
          throw new StorageError("BUCKET_MISSING", "Unplugged.");
        };
    for (const key of world.bridge.keys()) await world.bridge.remove(key);
    const snapshots = withCatalogue(world);
    const report = await snapshots.rebuild();
    expect(report.snapshots).toEqual([id]);
    for (const text of [
      "n2 could not be listed",
      "content-properties.json does not match",
      'n1 has lost "data/a.txt"',
      "n1 has no finished bag",
    ])
      expect(report.warnings).toContainEqual(expect.stringContaining(text));
    await restored(world, snapshots, id);
    expect(contentsOf(world.space("back"))).toEqual(contentsOf(world.source));
  });
});

describe("with a catalogue from before staging, a space that is in use again, and bags without tag files", () => {
  async function untagged() {
    const world = await backedUp();
    const whole = contentsOf(world.nodes.n1);
    for (const node of Object.values(world.nodes))
      await removeAll(node, /\/(bagit|bag-info|tagmanifest-\w+)\.txt$/);
    world.source.put("a.txt", "ALPHA");
    return { ...world, whole, snapshots: await world.putBack(world.backups[0]) };
  }
  async function removeAll(store, pattern) {
    for (const key of store.keys()) if (pattern.test(key)) await store.remove(key);
  }
  const setAside = ({ bridge }) => Object.values(contentsOf(bridge, "set-aside/"));

  test("resuming makes the bags whole again, and leaves their kept metadata and the space alone", async () => {
    const { id, snapshots, nodes, bridge, source, whole } = await untagged();
    const kept = contentsOf(bridge);
    source.put("b/c.txt", "gamma");
    expect(await snapshots.finish(id)).toMatchObject({
      itemsLacking: 2,
      warnings: expect.arrayContaining([expect.stringMatching(/since:\n {2}"a.txt"\n {2}"later.txt"$/)]),
    });
    expect([contentsOf(nodes.n1), contentsOf(nodes.n2), contentsOf(bridge)]).toEqual([whole, whole, kept]);
    expect(contentsOf(source)).toEqual({ "a.txt": "ALPHA", "b/c.txt": "gamma", "later.txt": "later" });
  });

  test("cancelling keeps the bags, even what the space holds too", async () => {
    const world = await untagged();
    for (const [key, text] of Object.entries(FILES)) world.source.put(key, text);
    await expect(world.snapshots.cancel(world.id)).rejects.toMatchObject(refusal("WRONG_STATE"));
    expect((await restored(world, world.snapshots, world.id)).items).toEqual(FILES);
  });

  test("if nothing shows that they were finished, their items and manifests are set aside", async () => {
    const world = await untagged();
    await removeAll(world.bridge, /^x-snapshot-metadata/);
    const { warnings } = await world.snapshots.finish(world.id);
    const manifest = world.whole[`acme/${world.id}/manifest-sha256.txt`];
    expect(setAside(world)).toEqual(expect.arrayContaining(["alpha", "gamma", manifest]));
    expect(warnings).toContainEqual(expect.stringContaining(`set-aside/${world.id}/`));
  });

  test("if the bags are gone, their kept metadata is set aside", async () => {
    const world = await untagged();
    for (const node of Object.values(world.nodes)) await removeAll(node, /./);
    await world.snapshots.finish(world.id);
    expect(setAside(world)).toContain(world.whole[`acme/${world.id}/manifest-sha256.txt`]);
  });

  test("staged files that the bag does not hold are set aside", async () => {
    const world = await untagged();
    world.bridge.put(`content/snapshots/${world.id}/data/a.txt`, "other");
    world.bridge.put(`content/snapshots/${world.id}/data/b/c.txt`, "gamma");
    await world.snapshots.finish(world.id);
    expect(setAside(world)).toEqual(["other"]);
  });
});
