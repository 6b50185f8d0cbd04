import type { HashEngine } from "@bagback/bagit-stream";
import { RestoreError } from "../../ports/errors.js";
import { concat, fromUtf8, utf8 } from "../bytes.js";

/** The format of everything in a state store: this envelope, and the records within it. */
const STATE_VERSION = 1;

const FIRST_LINE = /^bagback-state (\d+) ([0-9a-f]{64})\n/;
const FIRST_LINE_BYTES = 128;

// The version is covered too, so that a flipped digit reads as damage and not as a later release.
async function checksum(hashing: HashEngine, version: number, body: Uint8Array): Promise<string> {
  const hasher = await hashing.start(["sha256"]);
  await hasher.update(utf8(`${version}\n`));
  await hasher.update(body);
  return (await hasher.digest()).sha256 as string;
}

/** Puts a line with the format version and a checksum in front of `body`. */
export async function seal(hashing: HashEngine, body: Uint8Array): Promise<Uint8Array> {
  return concat([
    utf8(`bagback-state ${STATE_VERSION} ${await checksum(hashing, STATE_VERSION, body)}\n`),
    body,
  ]);
}

/** The body, or undefined if the bytes are not as they were sealed. */
export async function unseal(hashing: HashEngine, sealed: Uint8Array): Promise<Uint8Array | undefined> {
  const [line, version, sum] = FIRST_LINE.exec(fromUtf8(sealed.subarray(0, FIRST_LINE_BYTES))) ?? [];
  if (!line) return undefined;
  const body = sealed.subarray(line.length);
  if ((await checksum(hashing, Number(version), body)) !== sum) return undefined;
  if (Number(version) <= STATE_VERSION) return body;
  const message = `This job's state has format ${version}, and this release reads ${STATE_VERSION}. Upgrade Bagback.`;
  throw new RestoreError("STATE_TOO_NEW", message);
}
