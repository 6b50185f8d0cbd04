// Nodes and bridge storage outside an archive's folder have an owner, and a copy of the folder is not it.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Archive, openSnapshots } from "@bagback/restore-core/archive";
import { nodeRuntime } from "@bagback/restore-core/node";
import { expect, onTestFinished, test } from "vitest";
import { scratch } from "../archive/support.js";
import { DAY, refusal } from "./world.js";

async function open(folder, runtime = nodeRuntime) {
  const archive = await Archive.open(folder, { env: {}, runtime });
  const snapshots = await openSnapshots(archive);
  onTestFinished(() => [snapshots.close(), archive.close()]);
  return snapshots;
}

async function newArchive() {
  const top = scratch();
  const at = (...path) => join(top, ...path);
  for (const name of ["bridge", "node", "spaces/photos"]) mkdirSync(at(name), { recursive: true });
  writeFileSync(at("spaces/photos/a.txt"), "alpha");
  (await Archive.init(at("archive"), { env: {} })).close();
  const snapshots = {
    stores: [{ id: "0", folder: at("spaces") }],
    bridge: { folder: at("bridge") },
    nodes: [
      { name: "far", folder: at("node") },
      { name: "near", folder: "snapshots" },
    ],
  };
  const file = at("archive/bagback.json");
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file)), snapshots }));
  const take = async (opened, clearSource) =>
    opened.finish((await opened.create({ spaceId: "photos", clearSource })).snapshotId);
  return { at, take, original: await open(at("archive")) };
}

test("a copied archive adds snapshots, but empties no space, expires no restore and drops no staged copy", async () => {
  const { at, take, original } = await newArchive();
  const { snapshotId } = await take(original, false);
  const { restoreId } = await original.restore({ snapshotId, spaceId: "back" });
  await original.finishRestoration(restoreId);
  const places = ["bridge", "node", "archive/snapshots", "spaces", "spaces/photos"];
  expect(places.filter((place) => existsSync(at(place, "owner")))).toEqual(["bridge", "node"]);

  cpSync(at("archive"), at("copy"), { recursive: true });
  const later = { ...nodeRuntime, now: () => Date.now() + 22 * DAY };
  const copy = await open(at("copy"), later);
  const refused = expect.stringContaining("The node far belongs to another archive");
  const second = await take(copy, true);
  expect(second.warnings).toContainEqual(refused);
  expect((await copy.finishRestoration(restoreId)).warnings).toContainEqual(refused);
  for (const folder of ["spaces/photos", "spaces/back", `bridge/content/snapshots/${second.snapshotId}/data`])
    expect(readdirSync(at(folder))).toContain("a.txt");

  await (await open(at("archive"), later)).finishRestoration(restoreId);
  expect(existsSync(at("spaces/back"))).toBe(false);
});

test("a node that has lost its mark is taken for a disk that is not mounted", async () => {
  const { at, take, original } = await newArchive();
  await take(original, false);
  for (const name of readdirSync(at("node"))) rmSync(at("node", name), { recursive: true });
  await expect(take(original, true)).rejects.toMatchObject(refusal("FAILED", "Is its disk connected?"));
  expect([readdirSync(at("node")), readdirSync(at("spaces/photos"))]).toEqual([[], ["a.txt"]]);
});

test("a bag that the first release made is entered by a rebuild, and restored", async () => {
  const { at, original } = await newArchive();
  cpSync(new URL("../fixtures/services-v1/snapshots", import.meta.url), at("node"), { recursive: true });
  const snapshotId = "local_0_letters_2026-01-02-03-04-05";
  expect((await original.rebuild()).snapshots).toEqual([snapshotId]);
  expect(await original.list()).toMatchObject([
    {
      description: "Letters",
      userEmail: "a@example.edu",
      snapshotDate: Date.UTC(2026, 0, 2, 3, 4, 5),
      items: 2,
      bytes: 11,
    },
  ]);
  await original.finishRestoration(
    (await original.restoreTo({ folder: at("back") }, { snapshotId })).restoreId,
  );
  expect(readFileSync(at("back/1950/b.txt"), "utf8")).toBe("beta\n");
});
