// A message that an earlier release left in SQS. Never change the fixture: add another.
import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { NO_FAILURES, openArchive } from "./support.js";

test("a message of version 1 waits until its time, and then restores its item", async () => {
  const message = readFileSync(new URL("fixtures/message-v1.json", import.meta.url), "utf8");
  const archive = await openArchive();
  vi.setSystemTime("2026-01-02T11:55:00Z");
  archive.request();
  expect(await archive.work(message)).toEqual(NO_FAILURES);
  expect([archive.sent, archive.destination.keys()]).toMatchObject([[{ seconds: 300 }], []]);

  vi.setSystemTime("2026-01-02T12:00:00Z");
  expect(await archive.work(message)).toEqual(NO_FAILURES);
  expect(archive.destination.keys()).toEqual(["photos.tar"]);
});
