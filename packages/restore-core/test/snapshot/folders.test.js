// Snapshots of an archive on real folders.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import {
  cpSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { validateBag } from "@bagback/bagit-stream/node";
import { Archive, openSnapshots } from "@bagback/restore-core/archive";
import { DiskStorage } from "@bagback/restore-core/fs";
import { nodeRuntime } from "@bagback/restore-core/node";
import { SMTPServer } from "smtp-server";
import { expect, onTestFinished, test, vi } from "vitest";
import { noise, scratch } from "../archive/support.js";
import { DAY, PROPERTIES, refusal } from "./world.js";

const FILES = { "a.txt": "alpha", "deep/er/50% é.txt": "beta", "line\nbreak": "gamma", empty: "" };
const refused = (call, code, text) => expect(call).rejects.toMatchObject(refusal(code, text));

function write(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

function read(folder, look = (path) => readFileSync(path, "utf8")) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter(
    (entry) => !entry.isDirectory(),
  );
  return Object.fromEntries(
    files
      .map(({ parentPath, name }) => join(parentPath, name))
      .map((path) => [relative(folder, path), look(path)]),
  );
}

async function open(snapshots, env = {}, runtime = nodeRuntime) {
  const top = scratch();
  const folder = join(top, "archive");
  (await Archive.init(folder, { env })).close();
  const settings = join(folder, "bagback.json");
  writeFileSync(settings, JSON.stringify({ ...JSON.parse(readFileSync(settings)), snapshots }));
  const archive = await Archive.open(folder, { env, runtime });
  onTestFinished(() => archive.close());
  const opened = await openSnapshots(archive);
  onTestFinished(() => opened.close());
  return {
    ...{ top, folder, snapshots: opened },
    take: async (source, details) =>
      opened.finish(
        (await opened.createFrom({ folder: source }, { clearSource: true, ...details })).snapshotId,
      ),
    bring: async (snapshotId, to) =>
      opened.finishRestoration((await opened.restoreTo({ folder: to }, { snapshotId })).restoreId),
  };
}

test("a folder goes into a valid bag, is emptied, and comes back with its times", async () => {
  const { top, folder, take, bring } = await open();
  const source = write(join(top, "Mes Photos_2026"), { ...FILES, large: noise(200_000) });
  linkSync(join(source, "a.txt"), join(source, "same.txt"));
  mkdirSync(join(source, "hollow"));
  utimesSync(join(source, "a.txt"), 1e9, 1e9);
  const before = read(source, (path) => readFileSync(path, "base64"));
  const { snapshotId, warnings } = await take(source);
  expect(snapshotId).toMatch(/^local_0_Mes-Photos-2026_/);
  expect(warnings).toEqual([expect.stringContaining("Empty folders left out: 1")]);
  expect(readdirSync(source)).toEqual(["hollow"]);
  expect(await validateBag(join(folder, "snapshots/local", snapshotId))).toMatchObject({
    valid: true,
    payload: { files: 6 },
  });

  const back = join(top, "new", "back");
  expect(await bring(snapshotId, back)).toMatchObject({
    status: "RESTORATION_COMPLETE",
    expirationDate: undefined,
  });
  expect(read(back, (path) => readFileSync(path, "base64"))).toEqual(before);
  expect(statSync(join(back, "a.txt")).mtimeMs).toBe(1e12);
  await refused(bring(snapshotId, back), "DESTINATION_NOT_EMPTY");
});

test("a space of a folder store gets its properties back, and is gone when it expires", async () => {
  let skipped = 0;
  const { folder, snapshots } = await open({}, {}, { ...nodeRuntime, now: () => Date.now() + skipped });
  const attributes = { metadata: { creator: "Ann" }, headers: { contentType: "image/jpeg" } };
  mkdirSync(join(folder, "spaces/photos"));
  await new DiskStorage(join(folder, "spaces/photos")).write("2026/a.jpg", noise(10), attributes);
  const { snapshotId } = await snapshots.finish(
    (await snapshots.create({ spaceId: "photos", clearSource: true })).snapshotId,
  );
  const { restoreId } = await snapshots.restore({ snapshotId, spaceId: "back" });
  expect(await snapshots.finishRestoration(restoreId)).toMatchObject({ warnings: [] });
  expect(await new DiskStorage(join(folder, "spaces/back")).stat("2026/a.jpg")).toMatchObject(attributes);
  skipped = 21 * DAY;
  await snapshots.finishRestoration(restoreId);
  expect(readdirSync(join(folder, "spaces"), { recursive: true })).toEqual(["photos"]);
});

test("what a listing would miss is refused by name", async () => {
  const { top, take, snapshots } = await open();
  const source = write(join(top, "source"), { ...FILES, ".bagback-notes": "mine", ".bagback/notes": "mine" });
  symlinkSync("a.txt", join(source, "link"));
  symlinkSync(write(join(top, "outside"), FILES), join(source, "deep/door"));
  writeFileSync(Buffer.concat([Buffer.from(join(source, "caf")), Buffer.from([0xe9])]), "Latin-1");
  execFileSync("mkfifo", [join(source, "pipe")]);
  const error = await take(source).catch((thrown) => thrown);
  expect([error.code, error.message.match(/^ {2}"[^"]+"/gm).map((name) => JSON.parse(name))]).toEqual([
    "ITEMS_REFUSED",
    [".bagback-notes", ".bagback/notes", "caf\ufffd", "deep/door", "link", "pipe"],
  ]);
  expect([await snapshots.list(), existsSync(join(source, PROPERTIES))]).toEqual([[], false]);
});

test("a name that is not UTF-8, added after the copy, stays and is named", async () => {
  const { top, take } = await open();
  const source = write(join(top, "source"), FILES);
  const late = Buffer.concat([Buffer.from(join(source, "caf")), Buffer.from([0xe9])]);
  const { remove } = DiskStorage.prototype;
  const spy = vi.spyOn(DiskStorage.prototype, "remove").mockImplementation(function (key, options) {
    if (key === "a.txt") writeFileSync(late, "Latin-1");
    return remove.call(this, key, options);
  });
  onTestFinished(() => spy.mockRestore());
  const { warnings } = await take(source);
  expect(warnings.at(-1)).toMatch(/stay in the space:\s+"caf\ufffd"$/);
  expect([readdirSync(source).length, readFileSync(late, "utf8")]).toEqual([1, "Latin-1"]);
});

test("no space may touch the archive or a node, however it is spelled", async () => {
  const node = join(scratch(), "node");
  const { top, folder, take, bring, snapshots } = await open({
    nodes: [{ name: "far", folder: write(node, { mark: "" }) }],
  });
  symlinkSync(folder, join(top, "alias"));
  symlinkSync(write(join(top, "outside"), FILES), join(folder, "spaces/door"));
  const { snapshotId } = await take(write(join(top, "source"), FILES));
  const places = [
    top,
    folder,
    join(top, "alias/bridge"),
    join(folder, "aptrust.prod.staging"),
    join(node, "local"),
    dirname(node),
  ];
  for (const place of places) {
    await refused(take(place), "INVALID_ARGUMENT");
    await refused(bring(snapshotId, place), "INVALID_ARGUMENT");
  }
  for (const spaceId of ["..", "../bridge", "", "door"])
    await refused(snapshots.create({ spaceId, clearSource: true }), "INVALID_ARGUMENT");
  await refused(snapshots.create({ spaceId: "nowhere", clearSource: true }), "UNKNOWN_SPACE");
  expect(await snapshots.spaces()).toEqual([]);
});

test("a node whose disk is missing fails the snapshot, and the same request takes it up again", async () => {
  const node = join(scratch(), "unmounted");
  const { top, take, snapshots } = await open({ nodes: [{ name: "far", folder: node }] });
  const source = write(join(top, "source"), FILES);
  await refused(take(source), "FAILED", "does not exist");
  expect(read(source)).toEqual(FILES);
  await refused(take(source, { clearSource: false }), "SNAPSHOT_UNDER_WAY");
  mkdirSync(node);
  await take(source);
  expect(await snapshots.list()).toMatchObject([{ status: "SNAPSHOT_COMPLETE" }]);
});

test("an outside Chronopolis's links are read through, and never deleted through", async () => {
  const { top, folder, snapshots } = await open({ preservation: "outside" });
  write(join(folder, "spaces/photos"), { ...FILES, ".hidden": "dot" });
  const { snapshotId } = await snapshots.create({ spaceId: "photos", clearSource: true });
  await snapshots.finish(snapshotId);
  const bag = join(top, "chronopolis");
  cpSync(join(folder, "bridge/content/snapshots", snapshotId), bag, { recursive: true });
  renameSync(join(bag, "data/a.txt"), join(top, "elsewhere"));
  symlinkSync(join(top, "elsewhere"), join(bag, "data/a.txt"));
  const kept = read(bag);
  await snapshots.complete(snapshotId, ["bag"]);
  await snapshots.finish(snapshotId);

  for (const ending of ["cancelRestoration", "finishRestoration"]) {
    const { restoreId } = await snapshots.restore({ snapshotId, spaceId: "back" });
    const directory = join(folder, "bridge/content/restorations", restoreId);
    for (const name of readdirSync(bag)) symlinkSync(join(bag, name), join(directory, name));
    await snapshots.completeRetrieval(restoreId);
    await snapshots[ending](restoreId);
    expect([existsSync(directory), read(bag)]).toEqual([false, kept]);
  }
  expect(read(join(folder, "spaces/back"))).toMatchObject({
    ...FILES,
    ".hidden": "dot",
    [PROPERTIES]: kept[PROPERTIES],
  });
});

test("mail goes over SMTP, and one that is refused stays on show", async () => {
  const received = [];
  const server = new SMTPServer({
    allowInsecureAuth: true,
    disableReverseLookup: true,
    disabledCommands: ["STARTTLS"],
    onAuth: ({ username, password }, _, done) =>
      password === "p@ss" ? done(null, { user: username }) : done(new Error("No.")),
    onRcptTo: ({ address }, _, done) =>
      done(
        address.startsWith("gone") ? Object.assign(new Error("No such user"), { responseCode: 550 }) : null,
      ),
    onData: (stream, { envelope }, done) =>
      stream
        .resume()
        .on("end", () => done(void received.push([envelope.mailFrom.address, envelope.rcptTo[0].address]))),
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const env = { BAGBACK_SMTP_URL: `smtp://bridge:p%40ss@127.0.0.1:${server.server.address().port}` };
  const { top, take, snapshots } = await open(
    { mail: { from: "bridge@example.org", preservation: ["gone@example.org"] } },
    env,
  );
  await take(write(join(top, "source"), { a: "1" }), { userEmail: "ann@example.org" });
  expect(received).toEqual([["bridge@example.org", "ann@example.org"]]);
  expect(await snapshots.mail()).toMatchObject([
    { status: "delivered" },
    { status: "refused", note: expect.stringContaining("No such user") },
  ]);
});

test("all that is wrong with the settings is told at once, and no secret", async () => {
  const wrong = {
    node: [],
    stores: [{ id: 1, bucket: "x.{space}" }],
    bridge: {},
    preservation: "both",
    mail: { staff: "a@b" },
  };
  const { message } = await open(wrong).catch((error) => error);
  expect(message.split("\n").slice(1)).toEqual(
    [
      'Did you mean "nodes"?',
      '"stores" 1: "id"',
      '"bridge": It needs',
      '"preservation" must',
      '"mail": "staff"',
    ].map((text) => expect.stringContaining(text)),
  );
  await refused(
    open({ nodes: [{ name: "n", folder: "spaces/n" }] }),
    "INVALID_SETTINGS_FILE",
    "lies inside the other",
  );
  await expect(open({}, { BAGBACK_SMTP_URL: "http://u:secret@host" })).rejects.toThrow(
    /^(?!.*secret).*BAGBACK_SMTP_URL/s,
  );
});

test("no archive's folder, store or node is emptied, nor what holds one or lies in one", async () => {
  const { top, snapshots } = await open({});
  write(top, {
    "other/archive/bagback.json": "{}",
    "other/archive/snapshots/a.txt": "alpha",
    [`disk/node/owner/${"0".repeat(64)}.json`]: "{}",
    "disk/node/local/a.txt": "alpha",
  });
  for (const path of [
    "other",
    "other/archive",
    "other/archive/snapshots",
    "disk",
    "disk/node",
    "disk/node/local",
  ]) {
    const created = snapshots.createFrom({ folder: join(top, path) }, { clearSource: true });
    await refused(created, "INVALID_ARGUMENT", "holds files of an archive");
  }
  expect(await snapshots.list()).toEqual([]);
  expect(await snapshots.createFrom({ folder: join(top, "disk") }, { clearSource: false })).toMatchObject({
    status: "INITIALIZED",
  });
});
