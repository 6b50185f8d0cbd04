// Where the two databases differ: the synchronous members, the longest path, and folders that share an archive.
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { Accounts, Archive, DatabaseError } from "@bagback/restore-core/archive";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  collect,
  fileAt,
  keysIn,
  newArchiveOnDatabase,
  noise,
  ON_POSTGRES,
  objectNamed,
  openArchive,
  PHOTOS,
  restoredPayload,
  writeFolderBag,
} from "./support.js";

const HOUR = 3_600_000;
const NEEDS_SQLITE = expect.objectContaining({ constructor: DatabaseError, code: "NEEDS_SQLITE" });

function accountsOf(archive, options) {
  const accounts = new Accounts(archive, options);
  onTestFinished(() => accounts.close());
  return accounts;
}

test.for(["Async", ""])("keys and sessions work through list%s and its kind", async (ending, { skip }) => {
  skip(ON_POSTGRES && !ending, "The synchronous members need SQLite.");
  const { archive, folder } = await newArchiveOnDatabase();
  const clock = { time: 0, now: () => clock.time };
  const accounts = accountsOf(ending ? archive : { folder }, { clock });
  const call = (member, ...args) => accounts[member + ending](...args);
  const { apiKey, ...ada } = await accounts.add("ada", { admin: true });
  await accounts.add("max");
  expect(await call("list")).toEqual([ada, expect.objectContaining({ name: "max", admin: false })]);
  expect([await call("checkKey", "ADA", apiKey), await call("checkKey", "max", apiKey)]).toEqual([
    ada,
    undefined,
  ]);
  const renewed = await call("renewKey", "ada");
  expect([await call("checkKey", "ada", apiKey), await call("checkKey", "ada", renewed)]).toEqual([
    undefined,
    ada,
  ]);

  const old = await call("openSession", "ada");
  clock.time = 12 * HOUR - 1;
  const [closed, open] = [await call("openSession", "ada"), await call("openSession", "ada")];
  const owners = () => Promise.all([old, closed, open].map((token) => call("checkSession", token)));
  await call("closeSession", closed);
  expect(await owners()).toEqual([ada, undefined, ada]);
  clock.time += 1;
  expect(await owners()).toEqual([undefined, undefined, ada]);
  expect(await call("remove", "ada")).toEqual(ada);
  expect((await accounts.add("ada")).id).toBeGreaterThan(ada.id);
  expect(await owners()).toEqual([undefined, undefined, undefined]);
});

/** A path of this many bytes, which does not compress. */
const pathOf = (bytes) =>
  `data/${noise(bytes)
    .toString("base64url")
    .replace(/(.{199})./g, "$1/")}`.slice(0, bytes);

test("a path of 2,600 bytes is kept, and a longer one is kept by SQLite and refused by PostgreSQL", async () => {
  const { archive, deposit, storage } = await newArchiveOnDatabase();
  const first = { [pathOf(2600)]: "alpha" };
  await deposit(first);
  const before = keysIn(storage);
  const longer = { [pathOf(2600)]: "ALPHA", [pathOf(2601)]: "beta", [pathOf(3900)]: "gamma" };
  if (ON_POSTGRES) {
    await expect(deposit(longer)).rejects.toThrow(/cannot record a name this long.*more than 2600 bytes/);
    expect(keysIn(storage)).toEqual(before);
  } else await deposit(longer);
  expect(await restoredPayload(archive)).toEqual(ON_POSTGRES ? first : longer);
});

describe.runIf(ON_POSTGRES)("on PostgreSQL alone", () => {
  test("each synchronous member names its twin, and does nothing", async () => {
    const { archive, folder } = await newArchiveOnDatabase();
    const accounts = accountsOf(archive);
    const change = { object: objectNamed(PHOTOS), files: [fileAt("data/a")] };
    const members = ["list", "remove", "renewKey", "checkKey", "openSession", "checkSession", "closeSession"];
    const { apiKey } = await accounts.add("ada");
    for (const member of members) {
      expect(() => accounts[member]("ada", apiKey)).toThrow(NEEDS_SQLITE);
      expect(() => accounts[member]("ada", apiKey)).toThrow(`call ${member}Async.`);
    }
    expect(() => archive.registry.record(change)).toThrow(NEEDS_SQLITE);
    expect(() => new Accounts({ folder })).toThrow(NEEDS_SQLITE);
    expect(await accounts.checkKeyAsync("ada", apiKey)).toBeDefined();
    expect(await collect(archive.registry.listObjects())).toEqual([]);
    expect(readdirSync(folder).filter((name) => name.includes("sqlite"))).toEqual([]);
  });

  test.each([
    [
      "a copy of the settings",
      ({ folder }, to) => cpSync(join(folder, "bagback.json"), join(to, "bagback.json")),
    ],
    [
      "a second init",
      async ({ settings }, to) => (await Archive.init(to, { database: settings.database })).close(),
    ],
  ])("%s makes a second folder of the same archive", async (_, share) => {
    const { archive, top, deposit, storage } = await newArchiveOnDatabase();
    await deposit({ "data/a.txt": "alpha" });
    const folder = join(top, "second");
    await share(archive, folder);
    const second = await openArchive(folder);
    await second.deposit(writeFolderBag(join(top, "photos"), { "data/a.txt": "ALPHA" }), {
      institution: "example.edu",
    });
    expect([await restoredPayload(archive), keysIn(storage).length]).toEqual([{ "data/a.txt": "ALPHA" }, 2]);
    expect((await second.request(PHOTOS)).id).toBe((await archive.request(PHOTOS)).id);
    await second.restore(PHOTOS);
    expect(existsSync(join(archive.folder, "aptrust.restore.example.edu/photos.tar"))).toBe(true);
    const { apiKey } = await accountsOf(second).add("ada");
    expect(await accountsOf(archive).checkKeyAsync("ada", apiKey)).toBeDefined();
    expect(readdirSync(folder)).toEqual(["bagback.json"]);
  });
});
