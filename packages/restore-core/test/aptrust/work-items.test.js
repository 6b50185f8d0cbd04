import { expect, test } from "vitest";
import { all, connect } from "./support.js";

const PHOTOS = "example.edu/photos";
const FILE = `${PHOTOS}/data/a`;

async function withItem(request, object) {
  const { server, client } = await connect();
  server.addObject({ identifier: PHOTOS, files: [{ path: "data/a" }, { path: "data/b" }], ...object });
  const id = String(server.addItem({ object: PHOTOS, ...request }).id);
  return { server, client, id };
}

const withThaw = async (request) => {
  const made = await withItem(request, { storage_option: "Glacier-OH" });
  return { ...made, thawed: await made.client.getItem(made.id) };
};

const succeed = ({ status }) =>
  status === "Success" ? undefined : { status: "Success", note: `Object ${PHOTOS} restored to https://x/y.` };

test("a save changes the named columns and keeps every other", async () => {
  const { server, client, id } = await withItem({ file: FILE, inst_approver: "kim@example.edu" });
  const before = server.item(id);

  await client.updateItem(id, () => ({ needsReview: true, retry: false, startedAt: 1000, note: undefined }));

  expect(server.item(id)).toEqual({
    ...before,
    ...{ needs_admin_review: true, retry: false, stage_started_at: "1970-01-01T00:00:01.000Z" },
    updated_at: expect.any(String),
  });
});

test("a time is cleared the way the Registry spells that", async () => {
  const { client, id } = await withItem({ queued_at: "2024-01-01T00:00:00Z" });

  await client.updateItem(id, () => ({ queuedAt: undefined }));

  expect((await client.getItem(id)).queuedAt).toBeUndefined();
});

test.each(["lose-reply", "reset"])("Success is saved and mailed once after %s", async (fault) => {
  const { server, client, id } = await withItem();
  server.fault({ method: "PUT", times: 1, fault });

  await client.updateItem(id, succeed);

  expect(server.mails()).toEqual([{ itemId: 1, url: "https://x/y" }]);
});

test("a save that is refused is not passed over", async () => {
  const { client, id } = await withItem();

  await expect(client.updateItem(id, () => ({ stage: "Napping" }))).rejects.toMatchObject({
    code: "REJECTED",
    message: expect.stringContaining("Stage is missing or invalid"),
  });
});

test("what is no id is no item, and costs no request", async () => {
  const { server, client } = await withItem();

  for (const id of ["", "0", "-1", "1/../2", "1e3", "9".repeat(30)])
    expect(await client.getItem(id)).toBeUndefined();
  expect(server.requests()).toEqual([]);
});

test("open items are all listed, though earlier ones end between the pages", async () => {
  const { server, client } = await withItem({ status: "Success" });
  const ids = Array.from({ length: 1100 }, () => String(server.addItem({ object: PHOTOS }).id));
  let ended = 0;
  server.fault({ before: () => server.change("items", ids[ended++], { status: "Success" }) });

  const listed = (await all(client.listOpenItems())).map(({ id }) => id);

  expect(listed).toEqual(ids.slice(ended));
});

test.each([
  [{}, "Restore Object"],
  [{ file: FILE }, "Restore File"],
])("the follow-up of the thaw %j is a new %s item for the same requester", async (request, action) => {
  const { server, client, id, thawed } = await withThaw({ ...request, user: "kim@example.edu" });

  const followUp = await client.handOver(thawed);

  const note = "Moved from Glacier to S3, awaiting restoration";
  expect(server.item(followUp.id)).toEqual({
    ...server.item(id),
    ...{ id: 2, action, note, outcome: note, created_at: expect.any(String), updated_at: expect.any(String) },
  });
});

test("a follow-up is made once, after a lost reply and after it has ended", async () => {
  const { server, client, thawed } = await withThaw();
  server.fault({ method: "POST", times: 1, fault: "lose-reply" });

  const { id } = await client.handOver(thawed);
  await client.updateItem(id, succeed);

  expect(await client.handOver(thawed)).toMatchObject({ id, status: "Success" });
  expect(server.items()).toHaveLength(2);
});

test("no other restore of the object is taken for the follow-up", async () => {
  const { server, client, thawed } = await withThaw();
  const later = await client.getItem(String(server.addItem({ object: PHOTOS }).id));
  server.addItem({ object: PHOTOS, action: "Restore Object" });

  const followUps = [
    await client.handOver(thawed),
    await client.handOver(later),
    await client.handOver(thawed),
  ];

  expect(followUps.map(({ id }) => id)).toEqual(["4", "5", "4"]);
});

test("of two follow-ups made at once, both callers get the first and the other is cancelled", async () => {
  const { server, client, thawed } = await withThaw();
  let rival;
  server.fault({ method: "POST", times: 1, before: async () => (rival = await client.handOver(thawed)) });

  const followUp = await client.handOver(thawed);

  expect([rival.id, followUp.id]).toEqual(["2", "2"]);
  expect(server.item(3)).toMatchObject({ status: "Cancelled", retry: false });
});

test("an item's institution is found by id, though its domain has changed", async () => {
  const { server, client, id } = await withItem();
  server.change("institutions", "example.edu", { identifier: "renamed.edu", restore_bucket: "theirs" });
  server.addInstitution({ identifier: "example.edu" });
  const item = await client.getItem(id);

  for (const given of [item, { ...item }]) {
    expect(await client.institutionOf(given)).toMatchObject({
      identifier: "renamed.edu",
      restoreBucket: "theirs",
    });
  }
  expect(await client.getInstitution("example.edu")).toMatchObject({ id: "2" });
  expect(await client.getInstitution("../users")).toBeUndefined();
});

test("a restore can be requested, and the request is never sent twice", async () => {
  const { server, client } = await withItem();

  expect(await client.requestRestore(PHOTOS)).toMatchObject({
    id: "2",
    action: "bag",
    objectIdentifier: PHOTOS,
  });
  await expect(client.requestRestore("example.edu/none")).rejects.toThrow('no object "example.edu/none"');
  server.fault({ method: "POST", fault: "lose-reply" });
  await expect(client.requestRestore(PHOTOS)).rejects.toMatchObject({ code: "UNAVAILABLE" });
  expect(server.items()).toHaveLength(3);
});
