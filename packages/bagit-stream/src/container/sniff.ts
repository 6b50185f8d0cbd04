import { Fault } from "../fault.js";
import { BLOCK } from "../tar/header.js";
import { parseHeader } from "../tar/parse-header.js";

const FOREIGN: [magic: string, what: string][] = [
  ["7z\xbc\xaf", "a 7z archive"],
  ["Rar!", "a RAR archive"],
  ["BZh", "compressed with bzip2"],
  ["\xfd7zXZ", "compressed with xz"],
  ["\x28\xb5\x2f\xfd", "compressed with zstd"],
  ["BagIt-Version", "a bag's bagit.txt: give the folder that holds it"],
];

const textOf = (head: Uint8Array) => String.fromCharCode(...head.subarray(0, BLOCK));

/** Also true of an empty tar, and of one whose first header is cut or broken: its reader will say which. */
export function looksLikeTar(head: Uint8Array): boolean {
  const text = textOf(head);
  return Boolean(parseHeader(head)) || text.startsWith("ustar", 257) || text === "\0".repeat(BLOCK);
}

/** Detects a container's format from its first 512 bytes. */
export function sniffFormat(head: Uint8Array): "tar" | "tar.gz" | "zip" {
  // A tar begins with a name, which could be any magic number, so its checksum is tried first.
  if (parseHeader(head)) return "tar";
  const text = textOf(head);
  if (text.startsWith("\x1f\x8b")) return "tar.gz";
  if (["\x03\x04", "\x05\x06", "\x07\x08"].some((kind) => text.startsWith(`PK${kind}`))) return "zip";
  if (looksLikeTar(head)) return "tar";
  const foreign = FOREIGN.find(([magic]) => text.startsWith(magic))?.[1];
  throw notAnArchive(`The input is ${foreign ?? (text === "" ? "empty" : "not a tar, tar.gz or zip")}.`);
}

export function notAnArchive(message: string): Fault {
  return new Fault("NOT_AN_ARCHIVE", "", message);
}
