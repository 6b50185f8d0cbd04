// What DuraCloud's bridge gets wrong, as far as a caller of the routes can bring it about or see it.
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { ACME, FILES, filesIn, ID, newBridge, PHOTOS, writeFiles } from "./snapshot-support.js";

const statusesOf = async (client, routes, body) => {
  const statuses = [];
  for (const route of routes) statuses.push((await client.call(route, body)).status);
  return statuses;
};
const onSnapshot = (...verbs) => verbs.map((verb) => `POST /snapshot/${ID}/${verb}`);

test("1, 2, 3: no call clears a space early, and none undoes a preserved snapshot", async () => {
  const { ann, staff, snapshots, space } = await newBridge({ preservation: "outside" });
  const clearing = async () => [
    (await ann.task("cleanup-snapshot", { spaceId: "photos" })).status,
    (await ann.task("complete-snapshot", { spaceId: "photos" })).status,
  ];
  expect(await clearing()).toEqual([404, 404]);
  await ann.call(`PUT /snapshot/${ID}`, PHOTOS);
  expect(await statusesOf(staff, onSnapshot("complete", "error"), { error: "x" })).toEqual([409, 409]);
  await snapshots.finish(ID);
  expect(await statusesOf(ann, onSnapshot("complete", "error", "history"), { error: "x" })).toEqual([
    403, 403, 403,
  ]);
  expect(await clearing()).toEqual([409, 409]);

  expect((await staff.call(`POST /snapshot/${ID}/error`, { error: "No room" })).body.status).toBe("ERROR");
  expect(await statusesOf(staff, onSnapshot("complete", "restart"))).toEqual([409, 202]);
  await snapshots.finish(ID);
  expect(filesIn(space("photos"))).toEqual(FILES);

  expect(await statusesOf(staff, onSnapshot("complete", "cancel"))).toEqual([200, 409]);
  expect((await ann.task("complete-cancel-snapshot", { spaceId: "photos" })).status).toBe(409);
  expect(await clearing()).toEqual([200, 409]);
  await snapshots.finish(ID);
  expect(await clearing()).toEqual([200, 200]);
  expect(await statusesOf(staff, onSnapshot("cancel", "error", "restart"), { error: "x" })).toEqual([
    409, 409, 409,
  ]);
  expect((await ann.task("complete-cancel-snapshot", { spaceId: "photos" })).status).toBe(200);
  expect(await staff.call(`POST /snapshot/${ID}/complete`)).toMatchObject({
    status: 200,
    body: { status: "SNAPSHOT_COMPLETE" },
  });
});

test("cancelling, by the route or by the task, gives the space back", async () => {
  const { ann, space, take } = await newBridge({ preservation: "outside" });
  await take();
  expect((await ann.call(`POST /snapshot/${ID}/cancel`)).body.status).toBe("CANCELLED");
  const { snapshotId } = (await ann.task("create-snapshot", { spaceId: "photos" })).body;
  expect((await ann.task("complete-cancel-snapshot", { spaceId: "photos" })).body).toEqual({
    result: "Cancelled.",
  });
  expect(await statusesOf(ann, [`GET /snapshot/${ID}`, `GET /snapshot/${snapshotId}`])).toEqual([404, 404]);
  expect(filesIn(space("photos"))).toEqual(FILES);
});

test("4, 5, 11: odd ids and texts come back exactly, and the newest event is first", async () => {
  const files = { "line\nbreak": "1", 'q"uo\\te': "2" };
  const { ann, staff, take } = await newBridge({ files, preservation: "outside" });
  const description = 'a "b"\n\\ \u{1F600}';
  await take({ description, userEmail: "o'brien@example.org" });
  expect((await ann.call(`GET /snapshot/${ID}`)).body.description).toBe(description);
  const { contentItems } = (await ann.call(`GET /snapshot/${ID}/content`)).body;
  expect(contentItems.slice(1).map(({ contentId }) => contentId)).toEqual(Object.keys(files));
  for (const history of ["one", "", "two"])
    await staff.call(`POST /snapshot/${ID}/history`, { history, alternate: "false" });
  const events = (await ann.call(`GET /snapshot/${ID}/history`)).body.historyItems.map(
    ({ history }) => history,
  );
  expect(events.slice(0, 3)).toEqual([
    "two",
    "one",
    `[{'snapshot-action':'SNAPSHOT_STAGED'},{'snapshot-id':'${ID}'}]`,
  ]);
  expect(JSON.parse(events[3].replaceAll("'", '"'))[1]).toEqual({ "initiating-user": "o'brien@example.org" });
});

test("2, 6, 8, 9: a restore refuses a space with items, reports what is missing, and can be restarted or cancelled", async () => {
  const { ann, staff, snapshots, space, take, keep, supply } = await newBridge({ preservation: "outside" });
  await take();
  keep();
  await staff.call(`POST /snapshot/${ID}/complete`);
  writeFiles(space("full"), { theirs: "text" });
  const restore = (spaceId) => staff.call("PUT /restore", { snapshotId: ID, spaceId });
  expect(await restore("full")).toMatchObject({
    status: 409,
    body: { message: expect.stringContaining('"theirs"') },
  });
  expect((await ann.call("PUT /restore", { snapshotId: ID })).status).toBe(403);
  expect((await ann.task("restore-snapshot", { snapshotId: ID })).status).toBe(403);

  const { restoreId: dropped } = (await restore("back")).body;
  expect((await restore("back")).status).toBe(409);
  expect((await staff.call(`POST /restore/${dropped}/cancel`)).body).toEqual({
    description: "Cancelled.",
    status: "CANCELLED",
  });
  const { restoreId } = (await restore("back")).body;
  const on = (...verbs) => verbs.map((verb) => `POST /restore/${restoreId}/${verb}`);
  expect(await statusesOf(ann, on("complete", "restart", "cancel"))).toEqual([403, 403, 403]);
  expect(await statusesOf(staff, on("restart", "complete"))).toEqual([409, 200]);
  await expect(snapshots.finishRestoration(restoreId)).rejects.toThrow();
  const failed = { status: "ERROR", statusText: expect.stringContaining('"a.txt": It is missing') };
  expect((await ann.call(`GET /restore/${restoreId}`)).body).toMatchObject(failed);
  supply(restoreId);
  expect(await statusesOf(staff, on("restart"))).toEqual([202]);
  await snapshots.finishRestoration(restoreId);
  expect(await statusesOf(staff, on("cancel", "restart", "complete"))).toEqual([409, 409, 200]);
  expect([filesIn(space("back")), filesIn(space("full"))]).toEqual([FILES, { theirs: "text" }]);
});

test("12: an account reaches only its own snapshots, even through its administrator, and no host is dialled", async () => {
  const { as, staff, take } = await newBridge();
  await take();
  const { restoreId } = (await staff.call("PUT /restore", { snapshotId: ID })).body;
  const other = as("other");
  const routes = [
    ...["", "/content", "/history"].map((path) => `GET /snapshot/${ID}${path}`),
    ...[restoreId, `by-snapshot/${ID}`].map((path) => `GET /restore/${path}`),
  ];
  for (const stranger of [other, as("max")]) {
    expect(await statusesOf(stranger, routes)).toEqual(routes.map(() => 404));
    expect((await stranger.call(`GET /snapshot?host=${ACME.host}`)).body).toEqual({ snapshots: [] });
    expect((await stranger.call("GET /snapshot/total/count")).body).toEqual({ totalCount: 0 });
    expect((await stranger.call("GET /restore")).body).toEqual({ restores: [] });
    expect((await stranger.task("get-snapshot", { snapshotId: ID })).status).toBe(404);
  }
  const changes = [
    ...onSnapshot("complete", "error", "history", "restart", "cancel"),
    ...["complete", "restart", "cancel"].map((verb) => `POST /restore/${restoreId}/${verb}`),
    ...["PUT /restore", "PUT /restore/request", "PUT /snapshot/acme_1_photos_2027-01-01-00-00-00"],
  ];
  const body = { ...PHOTOS, snapshotId: ID, error: "x", history: "x", alternate: true };
  expect(await statusesOf(other, changes, body)).toEqual(changes.map(() => 404));

  const seenAt = async (origin) => (await as("ada", origin).task("get-snapshots")).body.snapshots.length;
  expect([await seenAt(`https://${ACME.host}`), await seenAt("https://other.example.org")]).toEqual([1, 0]);

  let calls = 0;
  const listener = createServer(() => calls++).listen(0, "127.0.0.1");
  onTestFinished(() => listener.close());
  await once(listener, "listening");
  const elsewhere = { ...body, host: "127.0.0.1", port: String(listener.address().port) };
  expect([await statusesOf(staff, changes.slice(-3), elsewhere), calls]).toEqual([[404, 404, 404], 0]);
});
