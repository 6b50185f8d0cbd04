// Bags written and tars read without the product's help, and folders that vanish after each test.
import { createHash } from "node:crypto";
import {
  createReadStream,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { Archive } from "@bagback/restore-core/archive";
import tar from "tar-stream";
import { onTestFinished } from "vitest";

export const STORAGE = "aptrust.preservation.storage";
export const REPLICA = "aptrust.preservation.oregon";
export const PHOTOS = "example.edu/photos";
export const BTR =
  "https://github.com/dpscollaborative/btr_bagit_profile/releases/download/1.0/btr-bagit-profile.json";
export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

export const digest = (algorithm, content) => createHash(algorithm).update(content).digest("hex");

export function scratch() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "bagback-test-")));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Bytes in which no stretch repeats another. */
export const noise = (length, seed = "noise") =>
  createHash("shake128", { outputLength: length }).update(seed).digest();

/** Writes a bag anew at `folder`. `files` maps paths within the bag to their content. */
export function writeFolderBag(folder, files, { encoding = "UTF-8" } = {}) {
  const payload = Object.entries(files).filter(([path]) => path.startsWith("data/"));
  const all = {
    "bagit.txt": `BagIt-Version: 1.0\nTag-File-Character-Encoding: ${encoding}\n`,
    "manifest-md5.txt": payload.map(([path, content]) => `${digest("md5", content)}  ${path}\n`).join(""),
    ...files,
  };
  rmSync(folder, { recursive: true, force: true });
  for (const [path, content] of Object.entries(all)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

/** A tar's files as buffers, by their path below the top folder. */
export async function untar(path) {
  const files = {};
  for await (const entry of createReadStream(path).pipe(tar.extract())) {
    const content = await buffer(entry);
    if (entry.header.type === "file") files[entry.header.name.replace(/^[^/]+\//, "")] = content;
  }
  return files;
}

/** A tar's payload as text. */
export async function payloadOf(path) {
  const payload = Object.entries(await untar(path)).filter(([name]) => name.startsWith("data/"));
  return Object.fromEntries(payload.map(([name, content]) => [name, String(content)]));
}

/** Every path under a folder, with each file's digest and time. */
export function snapshot(folder) {
  return readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => {
      const stats = statSync(join(folder, name));
      return `${name} ${stats.mtimeMs} ${stats.isFile() ? digest("md5", readFileSync(join(folder, name))) : ""}`;
    });
}

/** The files that a bucket's folder holds, without what describes them. */
export const keysIn = (folder) =>
  readdirSync(folder)
    .filter((name) => ![".bagback", "inventories", "owner"].includes(name))
    .sort();

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function openArchive(folder, options) {
  const archive = await Archive.open(folder, options);
  onTestFinished(() => archive.close());
  return archive;
}

export const restoredPayload = async (archive, identifier = PHOTOS) =>
  payloadOf(new URL((await archive.restore(identifier, { out: scratch() })).url));

/** An empty archive, and ways to fill it. With `replica`, it has one outside its folder. */
export async function newArchive({ replica = false, ...options } = {}) {
  const top = scratch();
  const folder = join(top, "archive");
  const archive = await Archive.init(folder, {
    replicas: replica ? [{ folder: join(top, "disk2") }] : [],
    ...options,
  });
  onTestFinished(() => archive.close());
  return {
    top,
    folder,
    archive,
    storage: join(folder, STORAGE),
    replica: join(top, "disk2", REPLICA),
    deposit: (files, { name = "photos", ...more } = {}) =>
      archive.deposit(writeFolderBag(join(top, name), files), { institution: "example.edu", ...more }),
    keyOf: async (path) => (await archive.registry.getFile(`${PHOTOS}/${path}`)).copies[0].key,
  };
}

export function editSettings(folder, changes) {
  const path = join(folder, "bagback.json");
  writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path)), ...changes }));
}

/** A log that keeps what it is warned of, in `said`. */
export function keptLog() {
  const said = [];
  const keep = (_, message) => said.push(message);
  return { said, debug() {}, info() {}, warn: keep, error: keep };
}
