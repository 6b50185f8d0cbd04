import { BagItError } from "../errors.js";
import { pathProblem } from "../format/paths.js";
import { isAscii, printable, utf8, utf8Length } from "../text.js";

export const BLOCK = 512;
/** The two zero blocks that close a tar. */
export const TRAILER_BYTES: number = 2 * BLOCK;

const NAME_BYTES = 100;
const MAX_OCTAL = 8 ** 11 - 1;

/** All that a tar header says about one entry. */
export interface TarEntry {
  /** Relative, with `/` between segments and none at the end. */
  path: string;
  type: "file" | "directory";
  /** Zero for a directory. */
  size: number;
  /** Whole seconds since 1970. */
  mtime: number;
}

export function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK;
}

function nameOf({ path, type }: TarEntry): string {
  return type === "directory" ? `${path}/` : path;
}

// A record starts with its own length in bytes, those digits included.
function paxRecord(key: string, value: string | number): string {
  const rest = ` ${key}=${value}\n`;
  const restBytes = utf8Length(rest);
  return `${restBytes + String(restBytes + String(restBytes).length).length}${rest}`;
}

function paxRecords(entry: TarEntry): string {
  const name = nameOf(entry);
  let records = "";
  if (name.length > NAME_BYTES || !isAscii(name)) records += paxRecord("path", name);
  if (entry.size > MAX_OCTAL) records += paxRecord("size", entry.size);
  if (entry.mtime < 0 || entry.mtime > MAX_OCTAL) records += paxRecord("mtime", entry.mtime);
  return records;
}

function check({ path, type, size, mtime }: TarEntry): void {
  let problem = pathProblem(path);
  if (!Number.isSafeInteger(size) || size < 0 || (type === "directory" && size > 0)) {
    problem = `its size is ${size}`;
  }
  if (!Number.isSafeInteger(mtime)) problem = `its time is ${mtime}`;
  if (problem) {
    throw new BagItError("INVALID_ENTRY", `"${printable(path)}" cannot go into a tar: ${problem}.`);
  }
}

/** The length of an entry's header, without encoding it. */
export function headerLength(entry: TarEntry): number {
  check(entry);
  const records = paxRecords(entry);
  return records ? 2 * BLOCK + padded(utf8Length(records)) : BLOCK;
}

/** The bytes that an entry takes in a tar: header, content and padding. */
export function tarEntryLength(entry: TarEntry): number {
  return headerLength(entry) + padded(entry.size);
}

function putText(block: Uint8Array, offset: number, ascii: string): void {
  for (let index = 0; index < ascii.length; index++) block[offset + index] = ascii.charCodeAt(index);
}

function putOctal(block: Uint8Array, offset: number, digits: number, value: number): void {
  putText(block, offset, value.toString(8).padStart(digits, "0"));
}

// A reader that ignores pax still finds the next entry if it knows GNU's base-256 form.
function putSize(block: Uint8Array, size: number): void {
  if (size <= MAX_OCTAL) {
    putOctal(block, 124, 11, size);
    return;
  }
  block[124] = 0x80;
  new DataView(block.buffer, block.byteOffset).setBigUint64(128, BigInt(size));
}

function putBlock(block: Uint8Array, name: string, flag: string, size: number, mtime: number): void {
  putText(block, 0, name);
  putOctal(block, 100, 7, flag === "5" ? 0o755 : 0o644);
  putOctal(block, 108, 7, 0);
  putOctal(block, 116, 7, 0);
  putSize(block, size);
  putOctal(block, 136, 11, Math.min(Math.max(mtime, 0), MAX_OCTAL));
  putText(block, 148, `        ${flag}`);
  putText(block, 257, "ustar\u000000");
  let checksum = 0;
  for (let index = 0; index < BLOCK; index++) checksum += block[index] as number;
  putOctal(block, 148, 6, checksum);
  block[154] = 0;
}

// What a reader without pax sees. Cutting "..x" short must not leave "..".
function fallbackName(name: string): string {
  const cut = name.replace(/[\u0080-\uffff]/g, "_").slice(0, NAME_BYTES);
  return name.length > NAME_BYTES ? cut.replace(/[./]$/, "_") : cut;
}

/** A ustar header, preceded by a pax header only where ustar cannot hold a value. */
export function encodeHeader(entry: TarEntry): Uint8Array {
  const header = new Uint8Array(headerLength(entry));
  if (header.length > BLOCK) {
    const records = utf8(paxRecords(entry));
    putBlock(header, "PaxHeader", "x", records.length, entry.mtime);
    header.set(records, BLOCK);
  }
  const flag = entry.type === "directory" ? "5" : "0";
  putBlock(header.subarray(-BLOCK), fallbackName(nameOf(entry)), flag, entry.size, entry.mtime);
  return header;
}
