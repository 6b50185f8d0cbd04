// An archive that an earlier release left with an account, a recovery request and a snapshot.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Accounts, Archive, openRecovery, openSnapshots } from "@bagback/restore-core/archive";
import { expect, onTestFinished, test } from "vitest";
import { scratch } from "../archive/support.js";
import { UUID } from "../recovery/packages.js";
import { copyOf } from "./copy.js";

const API_KEY = "1a9a3db6e34bdc7ff8135a882a5dbaf03e3a4ca1e8bf4fbee5c03ff4b250f0f6";
const SNAPSHOT = "local_0_letters_2026-01-02-03-04-05";

async function open(service) {
  const archive = await Archive.open(copyOf("services-v1"), { env: {} });
  onTestFinished(() => archive.close());
  const opened = await service(archive);
  onTestFinished(() => opened.close());
  return opened;
}

test("accounts of format version 1 sign in with their password and their key", async () => {
  const accounts = await open((archive) => new Accounts(archive));
  const admin = { name: "admin", admin: true };
  expect(await accounts.checkPassword("admin", "the fixture's password")).toMatchObject(admin);
  expect(accounts.checkKey("admin", API_KEY)).toMatchObject(admin);
  expect(accounts.checkSession(accounts.openSession("admin"))).toMatchObject(admin);
});

test("a recovery request of format version 1 is approved, and mends its package", async () => {
  const recovery = await open(openRecovery);
  const [request] = await recovery.listRequests();
  expect(request).toMatchObject({ package: UUID, status: "pending", reason: "Bit rot", userId: 7 });
  expect(await recovery.checkFixity(UUID)).toMatchObject({ success: false });
  await recovery.approve(request.id, { reason: "Looks good", admin: "admin" });
  expect(await recovery.carryOut(request.id)).toMatchObject({ status: "recovered" });
  expect(await recovery.checkFixity(UUID)).toMatchObject({ success: true });
});

test("a snapshot of format version 1 is listed and restored", async () => {
  const snapshots = await open(openSnapshots);
  expect(await snapshots.list()).toMatchObject([{ snapshotId: SNAPSHOT, description: "Letters", items: 2 }]);
  const folder = scratch();
  const { restoreId } = await snapshots.restoreTo({ folder }, { snapshotId: SNAPSHOT });
  expect(await snapshots.finishRestoration(restoreId)).toMatchObject({ status: "RESTORATION_COMPLETE" });
  const texts = ["a.txt", "1950/b.txt"].map((path) => readFileSync(join(folder, path), "utf8"));
  expect(texts).toEqual(["alpha\n", "beta\n"]);
});
