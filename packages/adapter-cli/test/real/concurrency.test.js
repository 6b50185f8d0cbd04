// It runs on SQLite, and a second time on PostgreSQL, where half of the processes use a second folder.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  collect,
  keysIn,
  noise,
  ON_POSTGRES,
  openArchive,
  payloadOf,
  REPLICA,
  restoredPayload,
  STORAGE,
  spawnBagback,
  workspace,
} from "../support.js";

const NAMES = ["photos", "maps"];
const FILES = 30;
const ROLES = ["deposit", "restore", "deposit", "restore", "delete"];

/** Every version has the same paths, so a mixture of two is none of them. One file never changes. */
function versionOf(label) {
  const changing = Array.from({ length: FILES }, (_, n) => [
    `data/${n}`,
    noise(2000, `${label} ${n}`).toString("hex"),
  ]);
  return { ...Object.fromEntries(changing), "data/same": "same" };
}

test("twenty processes depositing, deleting and restoring at once lose nothing", async () => {
  const { top, archive: home, command, bag } = workspace();
  await command(["init", "--replica", join(top, "disk2")]);
  const second = ON_POSTGRES ? join(top, "second") : home;
  if (ON_POSTGRES) cpSync(join(home, "bagback.json"), join(second, "bagback.json"));
  const deposited = Object.fromEntries(NAMES.map((name) => [name, []]));
  function depositOf(name, label) {
    const files = versionOf(`${name} ${label}`);
    deposited[name].push(files);
    return ["deposit", bag(files, `${label}/${name}`), "--institution", "example.edu"];
  }
  for (const name of NAMES) await command(depositOf(name, "first"));

  const runs = await Promise.all(
    Array.from({ length: 20 }, async (_, index) => {
      const [role, name] = [ROLES[index % ROLES.length], NAMES[index % NAMES.length]];
      const args = role === "deposit" ? depositOf(name, index) : [role, `example.edu/${name}`];
      if (role === "restore") args.push("--out", join(top, `out-${index}`));
      // They start work together, however long each has taken to load.
      const preload = waitForAll(join(top, "started"), 20);
      const result = await spawnBagback([...args, "--archive", index < 10 ? home : second, "--json"], {
        preload,
      });
      return { role, name, outcome: result.json.error?.code ?? "done", json: result.json };
    }),
  );

  const allowed = { deposit: ["done"], delete: ["done", "DELETED"], restore: ["done", "DELETED"] };
  expect(runs.filter(({ role, outcome }) => !allowed[role].includes(outcome))).toEqual([]);
  for (const { name, json } of runs.filter(({ role, outcome }) => role === "restore" && outcome === "done"))
    expect(deposited[name]).toContainEqual(await payloadOf(json.path));

  const archive = await openArchive(second);
  let kept = 0;
  for (const name of NAMES) {
    const object = await archive.registry.getObject(`example.edu/${name}`);
    for (const file of await collect(archive.registry.listFiles(object))) {
      expect([file.state, file.copies.length]).toEqual(
        object.state === "active" ? ["active", 2] : ["deleted", 0],
      );
    }
    // Each command that reported a change has it on record, once.
    const events = await collect(archive.registry.listEvents(object));
    const done = (wanted) =>
      runs.filter((run) => run.name === name && run.role === wanted && run.outcome === "done");
    const recorded = (wanted) => events.filter(({ event_type }) => event_type === wanted);
    expect(recorded("ingestion")).toHaveLength(1 + done("deposit").length);
    expect(recorded("deletion")).toHaveLength(done("delete").length);
    if (object.state === "deleted") continue;
    expect((await command(["restore", object.identifier, "--verify-only", "--all-copies"])).status).toBe(0);
    expect(deposited[name]).toContainEqual(await restoredPayload(archive, object.identifier));
    // Every version since the last deletion is whole, and they share the file that never changes.
    const versions = await archive.versions(object.identifier);
    const since = versions.slice(versions.findLastIndex(({ kind }) => kind === "deletion") + 1);
    for (const { number } of since) {
      const { url } = await archive.restore(object.identifier, { asOf: number, out: join(top, "versions") });
      expect(deposited[name]).toContainEqual(await payloadOf(new URL(url)));
    }
    kept += FILES * since.length + 1;
  }
  expect(keysIn(join(home, STORAGE))).toHaveLength(kept);
  expect(keysIn(join(top, "disk2", REPLICA))).toEqual(keysIn(join(home, STORAGE)));
});

/** A preload that loads the core, and then waits until that many processes have done so. */
function waitForAll(file, count) {
  return `
    import { appendFileSync, statSync } from "node:fs";
    import { setTimeout } from "node:timers/promises";
    import ${JSON.stringify(new URL("../../../restore-core/dist/archive/index.js", import.meta.url))};
    appendFileSync(${JSON.stringify(file)}, ".");
    while (statSync(${JSON.stringify(file)}).size < ${count}) await setTimeout(50);`;
}
