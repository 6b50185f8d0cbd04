// An archive with the spaces of two accounts behind a handler, and the programs that call it.
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { createHandler } from "@bagback/adapter-http";
import { Accounts, Archive, openSnapshots } from "@bagback/restore-core/archive";
import { onTestFinished } from "vitest";
import { newDatabase, ORIGIN, openArchive, scratch, Visitor } from "./support.js";

export const FILES = { "a.txt": "alpha", "b/é.txt": "beta" };
export const PROPERTIES = ".collection-snapshot.properties";
export const ID = "acme_1_photos_2026-03-04-05-06-07";
export const ACME = { host: "acme.example.org", port: "443", storeId: "1" };
/** The body with which DuraCloud asks for the snapshot {@link ID}. */
export const PHOTOS = {
  ...ACME,
  spaceId: "photos",
  description: "Spring",
  userEmail: "ann@example.org",
  memberId: null,
};

const STORES = [
  { id: "1", account: "acme", host: ACME.host, folder: "acme" },
  { id: "1", account: "other", host: "other.example.org", folder: "other" },
];
/** `ada` is of the staff. `max` belongs to no account that has a store. */
const LOGINS = { ada: true, "ann@acme": false, other: true, max: false };

export function writeFiles(folder, files) {
  mkdirSync(folder, { recursive: true });
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
}

export function filesIn(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const paths = files.map(({ parentPath, name }) => relative(folder, join(parentPath, name)));
  const items = paths.filter((path) => !path.startsWith(".bagback") && path !== PROPERTIES);
  return Object.fromEntries(items.map((path) => [path, readFileSync(join(folder, path), "utf8")]));
}

/** Work is done only when a test asks for it, so each status can be looked at. */
export async function newBridge({ basePath = "", files = FILES, env = {}, archiveLog, ...settings } = {}) {
  const top = scratch();
  const folder = join(top, "archive");
  (await Archive.init(folder, { database: await newDatabase() })).close();
  const file = join(folder, "bagback.json");
  const given = { stores: STORES, mail: { staff: ["staff@example.org"] }, ...settings };
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file)), snapshots: given }));
  const space = (name) => join(folder, "acme", name);
  writeFiles(space("photos"), files);

  const archive = await openArchive(folder, { env, log: archiveLog });
  const log = { debug() {}, info() {}, warn() {}, error() {} };
  const handler = await createHandler({ archive, basePath, log });
  const [accounts, snapshots] = [new Accounts(archive), await openSnapshots(archive)];
  onTestFinished(() => {
    for (const open of [handler, accounts, snapshots]) open.close();
  });
  const keys = {};
  for (const [name, admin] of Object.entries(LOGINS))
    keys[name] = (await accounts.add(name, { admin })).apiKey;

  /** Calls as `name`. `call("PUT /snapshot/x", body)` is under `/bridge`, and text or bytes go as they are. */
  function as(name, origin = ORIGIN) {
    async function send(method, path, body) {
      const headers = { authorization: `Basic ${btoa(`${name}:${keys[name]}`)}` };
      const init = {
        method,
        headers,
        body: typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body),
      };
      const response = await handler.fetch(new Request(origin + basePath + path, init));
      const text = await response.text();
      return {
        status: response.status,
        headers: response.headers,
        text,
        body: text.startsWith("{") ? JSON.parse(text) : text,
      };
    }
    return {
      send,
      call: (route, body) => send(route.split(" ")[0], `/bridge${route.split(" ")[1]}`, body),
      task: (task, body, query = "storeID=1") => send("POST", `/durastore/task/${task}?${query}`, body),
    };
  }
  const staff = as("ada");
  const bridged = (kind, id) => join(folder, "bridge/content", kind, id);
  const vault = join(top, "chronopolis");

  return {
    ...{ top, folder, archive, handler, snapshots, space, as, staff, bridged },
    ann: as("ann@acme"),
    /** Takes the snapshot {@link ID} as far as it goes without an outside system. */
    async take(fields) {
      await staff.call(`PUT /snapshot/${ID}`, { ...PHOTOS, ...fields });
      return snapshots.finish(ID);
    },
    /** As Chronopolis does, keeps the staged directory, and later links it into a restore's. */
    keep: (id = ID) => cpSync(bridged("snapshots", id), vault, { recursive: true }),
    supply(restoreId, names = readdirSync(vault)) {
      for (const name of names)
        symlinkSync(join(vault, name), join(bridged("restorations", restoreId), name));
    },
    async signedIn(name) {
      const visitor = new Visitor(handler);
      await visitor.open(`${basePath}/sign-in`);
      visitor.cookies.set([...visitor.cookies.keys()][0], await accounts.openSessionAsync(name));
      await visitor.open(`${basePath}/snapshots`);
      return visitor;
    },
  };
}
