import { expect, test, vi } from "vitest";
import { batch, failures, lasting, NO_FAILURES, OBJECT, openArchive } from "./support.js";

const KEY = "maps/côte d+or 100%";
const ENCODED = "maps/c%C3%B4te+d%2Bor+100%25";

const fromS3 = (key, eventName = "ObjectRestore:Completed") => ({
  Records: [{ eventSource: "aws:s3", eventName, s3: { bucket: { name: "cold" }, object: { key } } }],
});
const fromBridge = (key, type = "Object Restore Completed") => ({
  source: "aws.s3",
  "detail-type": type,
  detail: { bucket: { name: "cold" }, object: { key } },
});
const TEST_EVENT = { Service: "Amazon S3", Event: "s3:TestEvent", Bucket: "cold" };
const inSns = (notice) => ({ Type: "Notification", Message: JSON.stringify(notice) });

const ROUTES = {
  directly: (notice) => notice,
  "through SQS": (notice) => batch(notice),
  "through SNS": (notice) => ({ Records: [{ EventSource: "aws:sns", Sns: inSns(notice) }] }),
  "through SNS and SQS": (notice) => batch(inSns(notice)),
};

/** An archive in which item 1 waits for `KEY` to thaw. */
async function waitingArchive() {
  const archive = await openArchive();
  const { registry, primary } = archive;
  const file = await registry.getFile(`${OBJECT}/data/a.txt`);
  registry.putObject(await registry.getObject(OBJECT), [
    { ...file, copies: [{ store: "primary", key: KEY }] },
  ]);
  primary.put(KEY, "a");
  primary.freeze(KEY);
  await archive.work(archive.request({ action: "glacier" }));
  archive.sent.length = 0;
  return { ...archive, thaw: (event) => archive.handlers.thaw(event, lasting(60_000)) };
}

test.each(Object.keys(ROUTES))(
  "a notice that comes %s wakes the item, if it is of its thaw",
  async (route) => {
    const { thaw, sent } = await waitingArchive();
    const others = [
      TEST_EVENT,
      fromS3("another"),
      fromS3("100%"),
      fromS3(ENCODED, "ObjectRestore:Post"),
      fromBridge(KEY, "Object Created"),
    ];
    for (const notice of others) expect(await thaw(ROUTES[route](notice))).toEqual(NO_FAILURES);
    expect(sent).toEqual([]);

    for (const notice of [fromS3(ENCODED), fromBridge(KEY), fromBridge(ENCODED)]) {
      expect(await thaw(ROUTES[route](notice))).toEqual(NO_FAILURES);
      expect(sent.splice(0).map(({ seconds, text }) => [seconds, JSON.parse(text)])).toEqual([
        [0, { version: 1, topic: "restore_glacier", body: "1" }],
      ]);
    }
  },
);

test("a batch shares one look at the registry, and a malformed notice fails alone", async () => {
  const { thaw, sent, registry } = await waitingArchive();
  const looks = vi.spyOn(registry, "listOpenItems");
  const event = batch("junk", fromS3("a"), fromS3(undefined), fromS3("b"), fromS3(ENCODED));
  expect(await thaw(event)).toEqual(failures("m0", "m2"));
  expect([sent.length, looks.mock.calls.length]).toEqual([1, 1]);
  await expect(thaw({ hello: "world" })).rejects.toMatchObject({ code: "INVALID_EVENT" });
});
