// Packages as Archivematica makes them, built and read without the product's help.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import tar from "tar-stream";

export const UUID = "5658e603-277b-4292-9b58-20bf261c8f00";
export const QUADS = "5658/e603/277b/4292/9b58/20bf/261c/8f00";
export const OTHER = "0a765507-e996-4e3c-820d-362c1f806e2a";
export const PIPELINE = "11111111-2222-4333-8444-555555555555";
export const LETTER = "data/objects/letter.txt";

export const hex = (content, algorithm = "sha256") => createHash(algorithm).update(content).digest("hex");
export const quadsOf = (uuid) => uuid.replaceAll("-", "").match(/..../g).join("/");
export const nameOf = (form, uuid = UUID) => `demo-${uuid}${form === "folder" ? "" : `.${form}`}`;

/** A bag's files by path. `changes` go into the payload before it is bagged. */
export function bagOf(changes = {}, { uuid = UUID, algorithm = "sha256", date = "2020-05-13" } = {}) {
  const payload = {
    ...(uuid && { [`data/METS.${uuid}.xml`]: "<mets/>" }),
    [LETTER]: "Dear archivist,",
    "data/objects/photo.raw": createHash("shake128", { outputLength: 5000 }).digest(),
    ...changes,
  };
  const manifest = (files) =>
    Object.entries(files)
      .map(([path, content]) => `${hex(content, algorithm)}  ${path.replaceAll("\n", "%0A")}\n`)
      .join("");
  const bytes = Object.values(payload).reduce((sum, content) => sum + Buffer.byteLength(content), 0);
  const tags = {
    "bagit.txt": "BagIt-Version: 0.97\nTag-File-Character-Encoding: UTF-8\n",
    "bag-info.txt": `Bagging-Date: ${date}\nPayload-Oxum: ${bytes}.${Object.keys(payload).length}\n`,
    [`manifest-${algorithm}.txt`]: manifest(payload),
  };
  return { ...payload, ...tags, [`tagmanifest-${algorithm}.txt`]: manifest(tags) };
}

/** What is stored, by path. A single file has the empty path. `extra` are raw tar headers. */
export async function pack(form, files, { mtime = 0, root = `demo-${UUID}`, extra = [] } = {}) {
  const present = Object.entries(files).filter(([, content]) => content !== undefined);
  if (form === "folder")
    return Object.fromEntries(present.map(([path, content]) => [path, Buffer.from(content)]));
  const packer = tar.pack();
  for (const [path, content] of present)
    packer.entry({ name: root ? `${root}/${path}` : path, mtime: new Date(mtime) }, content);
  for (const header of extra) packer.entry(header, header.type ? undefined : "stray");
  packer.finalize();
  const bytes = await buffer(packer);
  return { "": form === "tar.gz" ? gzipSync(bytes) : bytes };
}

/** Makes `path` hold exactly these objects. */
export function put(path, objects) {
  rmSync(path, { recursive: true, force: true });
  for (const [name, content] of Object.entries(objects)) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), content);
  }
  return path;
}

export const digestsOf = (objects) =>
  Object.fromEntries(Object.entries(objects).map(([path, content]) => [path, hex(content)]));

/** The digest of each file at `path`. */
export function found(path) {
  if (!existsSync(path)) return {};
  if (statSync(path).isFile()) return { "": hex(readFileSync(path)) };
  const files = readdirSync(path, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return Object.fromEntries(
    files
      .map((entry) => join(entry.parentPath, entry.name))
      .map((file) => [relative(path, file), hex(readFileSync(file))]),
  );
}

/** The least that Archivematica's own pointer files say. */
export const pointerOf = (
  bytes,
  name,
  { uuid = UUID, note = "" } = {},
) => `<?xml version='1.0' encoding='UTF-8'?>
<mets xmlns="http://www.loc.gov/METS/" xmlns:xlink="http://www.w3.org/1999/xlink"><amdSec ID="a">
<object xmlns="info:lc/xmlns/premis-v2"><objectIdentifierValue>${uuid}</objectIdentifierValue>
<messageDigestAlgorithm>SHA-512</messageDigestAlgorithm><messageDigest>${hex(bytes, "sha512")}</messageDigest>
<size>${bytes.length}</size></object><eventOutcomeDetailNote> ${note} </eventOutcomeDetailNote></amdSec>
<FLocat xlink:href="/var/old/${name}"/></mets>
`;
