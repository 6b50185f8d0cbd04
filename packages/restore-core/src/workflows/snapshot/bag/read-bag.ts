// Reads what a bag says of itself, in the form that the catalogue keeps. No payload is read.

import { hashBytes } from "@bagback/bagit-stream";
import { isStorageError, tolerating } from "../../../ports/errors.js";
import { SnapshotError } from "../../../ports/snapshot/errors.js";
import type { ItemRecord, ProvenFile, SnapshotRecord } from "../../../ports/snapshot/records.js";
import { fromUtf8 } from "../../../shared/bytes.js";
import type { IoContext, ObjectAddress } from "../../../shared/copy/reading.js";
import { quoted } from "../../../shared/text.js";
import { parseContentProperties, parseManifest } from "../formats/files.js";
import { ALGORITHMS, CONTENT_PROPERTIES_FILE, manifestName, PROPERTIES_FILE } from "../formats/layout.js";
import { provenFileOf, readWhole, within } from "../objects.js";
import { tagManifestName } from "./node-bag.js";

/** A snapshot as its four metadata files describe it. */
export interface BagDescription {
  /** The text of the properties file. */
  properties: string;
  summary: Pick<SnapshotRecord, "items" | "bytes" | "files" | "listsProperties">;
  /** With the snapshot's own properties file, if it is listed. */
  items: ItemRecord[];
  /** False if there was no tag manifest, so that the four files could only be checked against each other. */
  hasTagManifest: boolean;
}

type TextFile = { file: ProvenFile; text: string };

const damaged = (problem: string): SnapshotError => new SnapshotError("DAMAGED", problem);

async function readText(io: IoContext, directory: ObjectAddress, path: string): Promise<TextFile> {
  const bytes = await readWhole(io, within(directory, path)).catch((error) => {
    throw isStorageError(error, "NOT_FOUND") ? damaged(`${path} is missing.`) : error;
  });
  const digests = await hashBytes(io.runtime.hashing, ALGORITHMS, bytes);
  return { file: provenFileOf(path, bytes.length, digests), text: fromUtf8(bytes) };
}

/** Throws unless one of the tag manifests vouches for all these files. False if the bag has none. */
async function checkTagManifests(io: IoContext, directory: ObjectAddress, files: ProvenFile[]) {
  let problem: string | undefined;
  for (const algorithm of ALGORITHMS) {
    const name = tagManifestName(algorithm);
    const bytes = await readWhole(io, within(directory, name)).catch(tolerating("NOT_FOUND"));
    if (!bytes) continue;
    const digests = parseManifest(fromUtf8(bytes));
    const wrong = files.find((file) => digests.get(file.path) !== file[algorithm]);
    if (!wrong) return true;
    problem = `${wrong.path} does not match ${name}.`;
  }
  if (problem) throw damaged(problem);
  return false;
}

/** @throws {@link SnapshotError} `DAMAGED` if the metadata files are missing, or disagree. */
export async function readBag(io: IoContext, directory: ObjectAddress): Promise<BagDescription> {
  const md5 = await readText(io, directory, manifestName("md5"));
  const sha256 = await readText(io, directory, manifestName("sha256"));
  const content = await readText(io, directory, CONTENT_PROPERTIES_FILE);
  const properties = await readText(io, directory, PROPERTIES_FILE);
  const files = [md5, sha256, content, properties].map(({ file }) => file);
  const hasTagManifest = await checkTagManifests(io, directory, files);

  const [md5s, sha256s] = [parseManifest(md5.text), parseManifest(sha256.text)];
  const entries = await parseContentProperties(io.runtime.hashing, content.text);
  if (!entries) throw damaged(`${CONTENT_PROPERTIES_FILE} is malformed.`);
  const summary = { items: 0, bytes: 0, files, listsProperties: false };
  const items: ItemRecord[] = [];
  for (const entry of entries) {
    const digest = sha256s.get(entry.path);
    if (digest && md5s.get(entry.path) === entry.md5) {
      items.push({ ...entry, sha256: digest });
      summary.items += 1;
      summary.bytes += entry.size;
    } else if (entry.id === PROPERTIES_FILE && entry.md5 === properties.file.md5) {
      items.push({ ...entry, ...properties.file });
      summary.listsProperties = true;
    } else throw damaged(`The manifests and ${CONTENT_PROPERTIES_FILE} disagree on ${quoted(entry.id)}.`);
  }
  if (summary.items !== md5s.size || summary.items !== sha256s.size)
    throw damaged(`The manifests list files that ${CONTENT_PROPERTIES_FILE} lacks.`);
  return { properties: properties.text, summary, items, hasTagManifest };
}
