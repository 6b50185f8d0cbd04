// DuraCloud's own classes write the requests and read the replies.
import { Validator } from "@seriousme/openapi-schema-validator";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startDuraCloud } from "../../../../test-support/java/duracloud.js";
import { ACME, FILES, filesIn, ID, newBridge, PHOTOS } from "../snapshot-support.js";

let duracloud;
beforeAll(async () => {
  duracloud = await startDuraCloud();
}, 240_000);
afterAll(() => duracloud?.stop());

/** What a class makes of a reply must be the reply: no key refused, none missing and no value changed. */
async function parsed(name, { status, text }, success) {
  expect({ name, status, text }).toEqual({ name, status: success, text });
  const value = await duracloud.read(name, text);
  expect({ name, value }).toEqual({ name, value: JSON.parse(text) });
  return value;
}

const written = (name, fields) => duracloud.read(name, JSON.stringify(fields));

test("the classes do refuse a key or a status that is not theirs", async () => {
  const read = (fields) => written("bridge.CreateSnapshotBridgeResult", fields);
  await expect(read({ snapshotId: ID, warnings: [] })).rejects.toThrow("Unrecognized field");
  await expect(read({ status: "DONE" })).rejects.toThrow("DONE");
});

test("every reply of the bridge is parsed", async () => {
  const { staff, snapshots, space, keep, supply } = await newBridge({ preservation: "outside" });
  async function call(name, route, success = 200, fields = undefined) {
    const body = fields && (await written(`bridge.${name}BridgeParameters`, fields));
    return parsed(`bridge.${name}BridgeResult`, await staff.call(route, body), success);
  }
  const dropped = "/snapshot/acme_1_photos_2026-01-01-00-00-00";
  await call("CreateSnapshot", `PUT ${dropped}`, 201, { ...ACME, spaceId: "photos" });
  await call("GetSnapshot", `GET ${dropped}`);
  await call("CancelSnapshot", `POST ${dropped}/cancel`);

  const path = `/snapshot/${ID}`;
  await call("CreateSnapshot", `PUT ${path}`, 201, {
    ...PHOTOS,
    description: 'Été "26"\n\u{1F600}',
    memberId: "7",
  });
  await snapshots.finish(ID);
  await call("SnapshotError", `POST ${path}/error`, 200, { error: "No room" });
  await call("RestartSnapshot", `POST ${path}/restart`, 202);
  await snapshots.finish(ID);
  keep();
  await call("CompleteSnapshot", `POST ${path}/complete`, 200, { alternateIds: ["bag-1"] });
  await call("UpdateSnapshotHistory", "POST /snapshot/bag-1/history", 200, {
    alternate: true,
    history: "Audited",
  });
  await snapshots.finish(ID);
  const { snapshotDate } = await call("GetSnapshot", `GET ${path}`);
  expect(await duracloud.read("SnapshotIdentifier", ID)).toMatchObject({ timestamp: snapshotDate });
  expect((await call("GetSnapshotList", `GET /snapshot?host=${ACME.host}&storeId=1`)).snapshots).toHaveLength(
    1,
  );
  expect((await call("GetSnapshotContent", `GET ${path}/content`)).contentItems).toHaveLength(3);
  expect((await call("GetSnapshotHistory", `GET ${path}/history`)).historyItems[0].history).toBe("Audited");
  await call("GetSnapshotTotals", "GET /snapshot/total");
  for (const kind of ["Count", "Size", "Files"])
    await call(`GetSnapshotTotal${kind}`, `GET /snapshot/total/${kind.toLowerCase()}`);

  const wish = { ...ACME, snapshotId: ID, userEmail: "ann@example.org" };
  await call("RequestRestore", "PUT /restore/request", 201, wish);
  const restore = async () =>
    (await call("CreateRestore", "PUT /restore", 201, { ...wish, spaceId: "back" })).restoreId;
  await call("CancelRestore", `POST /restore/${await restore()}/cancel`);
  const restoreId = await restore();
  await call("GetRestore", `GET /restore/${restoreId}`);
  await call("CompleteRestore", `POST /restore/${restoreId}/complete`);
  await expect(snapshots.finishRestoration(restoreId)).rejects.toThrow("missing");
  supply(restoreId);
  await call("RestartRestore", `POST /restore/${restoreId}/restart`, 202);
  await snapshots.finishRestoration(restoreId);
  expect(await call("GetRestore", `GET /restore/by-snapshot/${ID}`)).toMatchObject({
    status: "RESTORATION_COMPLETE",
  });
  expect(filesIn(space("back"))).toEqual(FILES);
});

test("every task's result is parsed", async () => {
  const { as, staff, snapshots, keep, supply } = await newBridge({ preservation: "outside" });
  const durastore = as("ada", `https://${ACME.host}`);
  const left = new Set(await duracloud.read("List", (await durastore.send("GET", "/durastore/task")).text));
  async function run(task, name, fields, parameters = `${name}TaskParameters`) {
    left.delete(task);
    const body = fields && (await written(`task.${parameters}`, fields));
    return parsed(`task.${name}TaskResult`, await durastore.task(task, body), 200);
  }
  expect(left.size).toBe(14);
  const photos = { spaceId: "photos" };
  await run("create-snapshot", "CreateSnapshot", photos);
  await run("complete-cancel-snapshot", "CompleteCancelSnapshot", photos);
  const { snapshotId } = await run("create-snapshot", "CreateSnapshot", photos);
  await snapshots.finish(snapshotId);
  await snapshots.fail(snapshotId, "No room");
  await run("restart-snapshot", "RestartSnapshot", { snapshotId });
  await snapshots.finish(snapshotId);
  keep(snapshotId);
  await staff.call(`POST /snapshot/${snapshotId}/complete`);
  await run("cleanup-snapshot", "CleanupSnapshot", photos);
  await snapshots.finish(snapshotId);
  await run("complete-snapshot", "CompleteSnapshot", photos);
  await run("get-snapshots", "GetSnapshotList");
  await run("get-snapshots-totals", "GetSnapshotsTotals", { status: "SNAPSHOT_COMPLETE" });
  await run("get-snapshot", "GetSnapshot", { snapshotId });
  await run("get-snapshot-contents", "GetSnapshotContents", { snapshotId });
  await run("get-snapshot-history", "GetSnapshotHistory", { snapshotId });
  await run(
    "request-restore-snapshot",
    "RequestRestoreSnapshot",
    { snapshotId },
    "RequestRestoreSnapshotParameters",
  );
  const { spaceId, restoreId } = await run("restore-snapshot", "RestoreSnapshot", { snapshotId });
  const { accountName, restoreSpaceId } = await duracloud.read("SnapshotIdentifier", snapshotId);
  expect([accountName, restoreSpaceId]).toEqual(["acme", spaceId]);
  supply(restoreId);
  await snapshots.completeRetrieval(restoreId);
  await snapshots.finishRestoration(restoreId);
  await run("complete-restore", "CompleteRestore", { spaceId, daysToExpire: 21 });
  await run("get-restore", "GetRestore", { restoreId });
  expect([...left]).toEqual([]);
});

test("the OpenAPI document is valid, and has each route's and task's own fields", async () => {
  const { body } = await (await newBridge()).ann.call("GET /openapi.json");
  expect(await new Validator().validate(body)).toEqual({ valid: true });
  const fieldsOf = ({ requestBody }) => requestBody.content["application/json"].schema;
  expect(fieldsOf(body.paths["/bridge/snapshot/{snapshotId}"].put).required).toEqual(["spaceId"]);
  const { properties } = fieldsOf(body.paths["/durastore/task/get-snapshot-history"].post);
  expect(Object.keys(properties)).toEqual(["snapshotId", "pageSize", "pageNumber"]);
});
