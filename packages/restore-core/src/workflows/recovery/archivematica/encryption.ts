// Archivematica's GPG spaces hold each package as one OpenPGP message, under the name that it had as
// plaintext. A folder becomes a single file with no extension. Bagback has no key, and only recognizes them.

import { tolerating } from "../../../ports/errors.js";
import type { PackageForm } from "../../../ports/recovery/types.js";
import { concat } from "../../../shared/bytes.js";
import { collect } from "../../../shared/concurrency.js";
import { readCopy, statOf } from "../../../shared/copy/reading.js";
import type { RecoveryContext } from "../context.js";
import type { PackageAddress } from "../copies/address.js";

/** Enough to reach the magic word of a tar. */
const HEAD_BYTES = 262;
const ARMOR = "-----BEGIN PGP MESSAGE-----";
/** The versions of the packets that can open a message, by tag: a session key for a public key or a passphrase. */
const SESSION_KEY_VERSIONS: Record<number, number[]> = { 1: [3, 6], 3: [4, 5, 6] };
const MAX_SESSION_KEY_BYTES = 4096;

const MAGIC: Record<Exclude<PackageForm, "folder">, { at: number; text: string }> = {
  "7z": { at: 0, text: "7z\xbc\xaf" },
  tar: { at: 257, text: "ustar" },
  "tar.gz": { at: 0, text: "\x1f\x8b" },
  "tar.bz2": { at: 0, text: "BZh" },
};

/** What the first bytes of a file show. It is `unknown` if the file is cold, or begins as neither. */
export type Appearance = "encrypted" | "plain" | "unknown";

/** The header of the first packet, in either format of RFC 9580, section 4.2. */
function firstPacket([first = 0, a = 0, b = 0]: Uint8Array) {
  if (first >= 0xc0) {
    const tag = first & 0x3f;
    return a < 192 ? { tag, length: a, bodyAt: 2 } : { tag, length: (a - 192) * 256 + b + 192, bodyAt: 3 };
  }
  if (first < 0x80 || first & 2) return undefined;
  const tag = (first >> 2) & 0x0f;
  return first & 1 ? { tag, length: a * 256 + b, bodyAt: 3 } : { tag, length: a, bodyAt: 2 };
}

function opensWithSessionKey(head: Uint8Array): boolean {
  const packet = firstPacket(head);
  if (!packet || packet.length > MAX_SESSION_KEY_BYTES) return false;
  return SESSION_KEY_VERSIONS[packet.tag]?.includes(head[packet.bodyAt] as number) ?? false;
}

/** Reads the first bytes of the file at a package's address. Undefined if no file lies there. */
export async function appearanceOf(
  context: RecoveryContext,
  address: PackageAddress,
): Promise<Appearance | undefined> {
  const size = (await statOf(context, address))?.size;
  if (size === undefined) return undefined;
  const range = { size, start: 0, end: Math.min(size, HEAD_BYTES) };
  const chunks = await collect(readCopy(context, address, range)).catch(tolerating("COLD"));
  const head = concat(chunks ?? []);
  const text = String.fromCharCode(...head);
  const magic = address.form === "folder" ? undefined : MAGIC[address.form];
  if (magic && text.startsWith(magic.text, magic.at)) return "plain";
  return opensWithSessionKey(head) || text.startsWith(ARMOR) ? "encrypted" : "unknown";
}
