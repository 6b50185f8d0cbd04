import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { SqlOutbox } from "../../dist/backends/sql/outbox.js";
import { SNAPSHOTS_SCHEMA } from "../../dist/backends/sql/schemas/snapshots.js";
import { newArchiveOnDatabase } from "./support.js";

test("a snapshot's mail waits in the outbox, is kept once, and stays delivered", async () => {
  const { archive, top } = await newArchiveOnDatabase();
  const [snapshots, tables] = [
    await archive.openSnapshots({ env: {} }),
    archive.database.open(SNAPSHOTS_SCHEMA),
  ];
  onTestFinished(() => {
    for (const open of [snapshots, tables]) open.close();
  });
  const folder = join(top, "letters");
  mkdirSync(folder);
  writeFileSync(join(folder, "a.txt"), "alpha");
  await snapshots.finish((await snapshots.createFrom({ folder }, { clearSource: false })).snapshotId);

  const outbox = new SqlOutbox(tables);
  const waiting = (query) => outbox.list({ type: "mail", status: "waiting", ...query });
  const [ready, complete] = await waiting();
  expect([ready.body.subject, complete.body.subject]).toEqual([
    expect.stringMatching(/ready/),
    expect.stringMatching(/complete/),
  ]);
  await outbox.add({ ...ready, body: {} });
  expect([await waiting(), await waiting({ limit: 1 })]).toEqual([[ready, complete], [ready]]);

  const postponed = { ...ready, dueAt: complete.dueAt + 0.5 };
  await outbox.update(postponed);
  expect(await waiting({ dueBy: complete.dueAt })).toEqual([complete]);
  await outbox.update({ ...complete, status: "delivered" });
  await outbox.update(complete);
  expect([await waiting(), (await outbox.get(complete.id)).status]).toEqual([[postponed], "delivered"]);
});
