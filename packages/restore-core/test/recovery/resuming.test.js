// People go on working in the folders while a recovery is cut off. Whatever they do, it loses no file.
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { intercept } from "../restore/intercept.js";
import { ASKED, DECISION, found, hex, LETTER, siteWith } from "./site.js";

/** A folder package that lacked its letter, stopped just after the letter was put back. */
async function cutOff() {
  const site = await siteWith("folder");
  const { archive, recovery, damage, supply, stored } = site;
  const letter = found(stored)[LETTER];
  await damage({ [LETTER]: undefined });
  supply();
  const stop = new AbortController();
  intercept(Object.values(archive.stores)[0], "write", async (write, ...args) => {
    const written = await write(...args);
    stop.abort();
    return written;
  });
  const { id } = await recovery.approve((await recovery.request(ASKED)).id, DECISION);
  await expect(recovery.carryOut(id, { signal: stop.signal })).rejects.toThrow();
  expect(await recovery.getRequest(id)).toMatchObject({ step: { name: "replacing" } });
  const everywhere = () => Object.values({ ...found(stored), ...found(site.inbox) });
  return { ...site, letter, everywhere, resume: () => recovery.carryOut(id) };
}

test("a file that is put into the package after its backup is kept", async () => {
  const { stored, resume, everywhere } = await cutOff();
  writeFileSync(join(stored, "data/late.txt"), "Found on a tape");
  expect(await resume()).toMatchObject({
    status: "recovered",
    warnings: [expect.stringContaining("had no other copy")],
  });
  expect(found(stored)).not.toHaveProperty(["data/late.txt"]);
  expect(everywhere()).toContain(hex("Found on a tape"));
});

test("a rollback keeps a good file whose supplied copy is gone", async () => {
  const { stored, inbox, name, letter, resume, everywhere } = await cutOff();
  rmSync(join(stored, "bag-info.txt"));
  rmSync(join(inbox, name), { recursive: true });
  expect(await resume()).toMatchObject({ failure: expect.stringContaining("put back as it was") });
  expect(everywhere()).toContain(letter);
});

test("a rollback whose backup is gone removes nothing", async () => {
  const { stored, inbox, name, resume } = await cutOff();
  rmSync(join(stored, "bag-info.txt"));
  for (const gone of [name, "backup"]) rmSync(join(inbox, gone), { recursive: true });
  const left = found(stored);
  expect(await resume()).toMatchObject({ failure: expect.stringContaining("could not be put back") });
  expect(found(stored)).toEqual(left);
});
