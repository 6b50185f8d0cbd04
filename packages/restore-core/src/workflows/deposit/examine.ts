import { createReadStream, createWriteStream } from "node:fs";
import { mkdtemp, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import {
  builtInProfile,
  checkProfileTags,
  type Digests,
  type Finding,
  isAlgorithm,
  pathProblem,
  profileNameOf,
} from "@bagback/bagit-stream";
import { validateBag } from "@bagback/bagit-stream/node";
import { exists, isFolder, isWithin } from "../../backends/places/layout.js";
import { InvalidBagError, invalidArgument } from "../../shared/archive-errors.js";
import { quoted } from "../../shared/text.js";
import { APTRUST_INFO, BAG_INFO, type Description, describe } from "./description.js";
import type { BagToDeposit, DepositOptions } from "./options.js";

/** A file of a valid bag that is to be preserved. */
export interface IncomingFile {
  path: string;
  size: number;
  modifiedAt: number | undefined;
  digests: Digests;
}

/** What the first reading of a bag found. */
export interface IncomingBag {
  /** Where it can be read again. */
  path: string;
  identifier: string;
  name: string;
  files: Map<string, IncomingFile>;
  description: Description & { tagEncoding?: string };
  warnings: Finding[];
}

const DOMAIN = /^(?=.{1,200}$)[a-z0-9]([a-z0-9.-]*[a-z0-9])?$/;
const LONGEST_NAME_BYTES = 240;

/** A restore writes these anew. A file that only looks like a manifest is preserved. */
function isRegenerated(path: string): boolean {
  const [, algorithm = ""] = /^(?:tag)?manifest-(\w+)\.txt$/.exec(path) ?? [];
  return path === "bagit.txt" || isAlgorithm(algorithm);
}

function checkName(name: string): string {
  const problem =
    pathProblem(name) ??
    (/[/\\\p{Cc}]/u.test(name) ? "it holds a slash or a control character" : undefined) ??
    (Buffer.byteLength(name) > LONGEST_NAME_BYTES
      ? `it is longer than ${LONGEST_NAME_BYTES} bytes`
      : undefined);
  if (problem) throw invalidArgument(`${quoted(name)} cannot name a bag: ${problem}. Give it another name.`);
  return name;
}

/** The parts of a multipart bag, such as `photos.b01.of03.tar`, make one object. */
function nameOf(path: string): string {
  const name = basename(resolve(path));
  return (isFolder(path) ? name : name.replace(/\.(tar|tar\.gz|tgz|zip)$/i, "")).replace(
    /\.b\d+\.of\d+$/,
    "",
  );
}

/** Refuses what can be refused before a folder is made or a byte is read. */
export function checkRequest(
  archive: string,
  bag: BagToDeposit,
  { institution, name }: DepositOptions,
): void {
  if (!DOMAIN.test(institution.toLowerCase())) {
    throw invalidArgument(
      `The institution must be a domain name such as example.edu, not ${quoted(institution)}.`,
    );
  }
  if (name !== undefined) checkName(name);
  if (typeof bag !== "string") return;
  if (!exists(bag)) throw invalidArgument(`There is no file or folder ${quoted(bag)}.`);
  if (isWithin(archive, bag))
    throw invalidArgument("The archive cannot be inside the bag that is deposited.");
}

/** Lends a path at which the bag can be read twice. A pipe is copied to a temporary file for that. */
async function withRereadable<T>(
  bag: BagToDeposit,
  signal: AbortSignal | undefined,
  use: (path: string) => Promise<T>,
): Promise<T> {
  const stats = typeof bag === "string" ? await stat(bag) : undefined;
  if (typeof bag === "string" && (stats?.isFile() || stats?.isDirectory())) return use(bag);
  const folder = await mkdtemp(join(tmpdir(), "bagback-"));
  try {
    const path = join(folder, "bag");
    await pipeline(typeof bag === "string" ? createReadStream(bag) : bag, createWriteStream(path), {
      signal,
    });
    return await use(path);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

async function examine(bag: BagToDeposit, path: string, options: DepositOptions): Promise<IncomingBag> {
  const { profile, signal, onProgress } = options;
  const piped = path !== bag;
  const givenName = options.name ?? (piped ? undefined : checkName(nameOf(path)));
  const files = new Map<string, IncomingFile>();

  // A pipe has no name for its top folder to differ from, so its copy is read as a stream too.
  const report = await validateBag(piped ? createReadStream(path) : path, {
    profile,
    signal,
    extraAlgorithms: ["md5", "sha1", "sha256", "sha512"],
    tagFiles: [APTRUST_INFO],
    onFile({ path, size, mtime, digests: { md5, sha1, sha256, sha512 } }) {
      if (isRegenerated(path)) return;
      files.set(path, {
        path,
        size,
        modifiedAt: mtime.getTime() || undefined,
        digests: { md5, sha1, sha256, sha512 },
      });
    },
    onProgress: ({ bytes, totalBytes = 0, files }) =>
      onProgress?.({
        phase: "validating",
        bytesDone: bytes,
        bytesTotal: totalBytes,
        filesDone: files,
        filesTotal: 0,
      }),
  });
  if (!report.valid) throw new InvalidBagError(typeof bag === "string" ? bag : "The stream", report);

  const tags = {
    [BAG_INFO]: report.tags[BAG_INFO] ?? report.tags["package-info.txt"],
    [APTRUST_INFO]: report.tags[APTRUST_INFO],
  };
  const description: IncomingBag["description"] = describe(tags);
  if (profile) description.profileIdentifier ??= profile.identifier;
  if (tags[BAG_INFO] || tags[APTRUST_INFO]) {
    description.tagEncoding = /^utf-?8$/i.test(report.encoding ?? "utf-8") ? undefined : report.encoding;
  }

  const present = new Map(
    Object.entries(tags).flatMap(([file, list]) => (list ? [[file, list] as const] : [])),
  );
  const restoredUnder = builtInProfile(profileNameOf(description.profileIdentifier ?? ""));
  const breaks = profile ? [] : checkProfileTags(restoredUnder, present);
  const name = givenName ?? checkName(report.root ?? "");
  return {
    path,
    identifier: `${options.institution.toLowerCase()}/${name}`,
    name,
    files,
    description,
    warnings: [
      ...report.findings,
      ...breaks.map((finding): Finding => ({ ...finding, severity: "warning" })),
    ],
  };
}

/** Validates a bag, and lends it for as long as it can be read again. */
export function withExamined<T>(
  source: BagToDeposit,
  options: DepositOptions,
  use: (bag: IncomingBag) => Promise<T>,
): Promise<T> {
  return withRereadable(source, options.signal, async (path) => use(await examine(source, path, options)));
}
