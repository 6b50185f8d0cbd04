import { concat } from "../bytes.js";
import type { ContainerContext, Entry } from "../container/container.js";
import { Fault } from "../fault.js";
import { decodeLegacy, decodeStrictly } from "../format/encoding.js";
import { tidyName } from "../format/names.js";
import type { Cursor } from "../io/cursor.js";
import { nameCounter, pastLimit } from "../limits.js";
import { quoted } from "../text.js";
import { BLOCK, padded } from "./header.js";
import { parseHeader, parsePax, paxNumber, type RawHeader, untilNul } from "./parse-header.js";

// macOS keeps whole resource forks in pax records.
const MAX_EXTENSION_BYTES = 32 * 1024 * 1024;
const MAX_EXTENSIONS_IN_A_ROW = 16;
// Enough for the padding of any tape block size in use.
const MAX_PADDING_BYTES = 4 * 1024 * 1024;
const SLASH = Uint8Array.of(0x2f);

// Pax, Solaris pax, global pax, GNU long name, GNU long link name, GNU volume label.
const EXTENSIONS = "xXgLKV";
const KINDS: Record<string, Entry["kind"]> = {
  0: "file",
  7: "file",
  1: "hardlink",
  2: "symlink",
  5: "directory",
  D: "directory",
};
const UNSUPPORTED: Record<string, string> = {
  3: "a device",
  4: "a device",
  6: "a named pipe",
  M: "continued from another volume",
  S: "stored as a sparse file",
};

type Records = Map<string, Uint8Array>;

function isZero(bytes: Uint8Array): boolean {
  for (let index = 0; index < bytes.length; index++) if (bytes[index] !== 0) return false;
  return true;
}

/** Reads the headers of a v7, ustar, GNU or pax tar. Content that the caller leaves is skipped. */
export class TarReader {
  readonly #cursor: Cursor;
  readonly #context: ContainerContext;
  #last: { name: string; end: number } | undefined;

  constructor(cursor: Cursor, context: ContainerContext) {
    this.#cursor = cursor;
    this.#context = context;
  }

  async *entries(): AsyncGenerator<Entry> {
    const cursor = this.#cursor;
    const count = nameCounter(this.#context.limits);
    const records: Records = new Map();
    try {
      for (let extensions = 0; ; ) {
        this.#context.signal?.throwIfAborted();
        const block = await cursor.read(BLOCK);
        const header = parseHeader(block);
        if (!header) return await this.#end(block, extensions > 0);
        if (EXTENSIONS.includes(header.flag)) {
          if (++extensions > MAX_EXTENSIONS_IN_A_ROW) throw this.#damaged("too many extended headers");
          await this.#readExtension(header, records);
          continue;
        }
        const entry = this.#entryOf(header, records);
        // An old GNU sparse header may be followed by more blocks of its map.
        for (let more = header.flag === "S" && block[482]; more; ) more = (await cursor.read(BLOCK))[504];
        if (extensions > 0) records.clear();
        extensions = 0;
        count(entry.path);
        const end = cursor.position + padded(entry.size);
        this.#last = { name: entry.path, end };
        yield entry;
        await cursor.skipTo(end);
        if (cursor.position < end) throw this.cutShort();
      }
    } catch (error) {
      throw this.locate(error);
    }
  }

  cutShort(): Fault {
    return new Fault("ARCHIVE_TRUNCATED", "", "The tar is cut short.");
  }

  /** Adds to a fault of the archive how far reading got. */
  locate(error: unknown): unknown {
    if (!(error instanceof Fault) || error.path !== "" || !this.#last) return error;
    if (!error.code.startsWith("ARCHIVE_")) return error;
    const { name, end } = this.#last;
    const place = `Reading stopped ${this.#cursor.position < end ? "inside" : "after"} ${quoted(name)}.`;
    return new Fault(error.code, name, `${error.message} ${place}`);
  }

  #damaged(what: string): Fault {
    return new Fault("ARCHIVE_DAMAGED", "", `The tar has ${what} before byte ${this.#cursor.position}.`);
  }

  async #readExtension({ flag, size }: RawHeader, records: Records): Promise<void> {
    if (!(size >= 0 && size <= MAX_EXTENSION_BYTES)) throw this.#damaged("an oversized extended header");
    const blocks = size > 0 ? await this.#cursor.read(padded(size)) : new Uint8Array(0);
    if (blocks.length < padded(size)) throw this.cutShort();
    const body = blocks.subarray(0, size);
    if (flag === "L" || flag === "K") {
      records.set(flag === "L" ? "path" : "linkpath", new Uint8Array(untilNul(body)));
    } else if (flag.toLowerCase() === "x" && !parsePax(body, records)) {
      throw this.#damaged("a malformed pax record");
    }
  }

  #entryOf(header: RawHeader, records: Records): Entry {
    const { flag, prefix } = header;
    const nameBytes =
      records.get("GNU.sparse.name") ??
      records.get("path") ??
      (prefix ? concat([prefix, SLASH, header.name]) : header.name);
    const { limits } = this.#context;
    if (nameBytes.length > limits.lineBytes) throw pastLimit(limits, "lineBytes", "", "A name is too long");
    // Links, devices and folders have no content, whatever size their header states.
    const size = "123456".includes(flag) ? 0 : (paxNumber(records.get("size")) ?? header.size);
    if (!Number.isSafeInteger(size) || size < 0) throw this.#damaged("an impossible size");

    const utf8Name = decodeStrictly(nameBytes, "utf-8");
    const name = utf8Name ?? decodeLegacy(nameBytes);
    const sparse = records.has("GNU.sparse.major") || records.has("GNU.sparse.size");
    let kind = (!sparse && KINDS[flag]) || "unsupported";
    if (kind === "file" && name.endsWith("/")) kind = "directory";
    const mtime = (paxNumber(records.get("mtime")) ?? header.mtime) * 1000 || 0;

    const entry: Entry = { path: tidyName(name), kind, size, mtime, offset: this.#cursor.position };
    if (utf8Name === undefined) entry.guessedEncoding = "windows-1252";
    if (kind === "unsupported")
      entry.reason = UNSUPPORTED[sparse ? "S" : flag] ?? `of tar type ${quoted(flag)}`;
    if (header.linkName) {
      const target = records.get("linkpath") ?? header.linkName;
      entry.target = tidyName(decodeStrictly(target, "utf-8") ?? decodeLegacy(target));
    }
    return entry;
  }

  // Reads to the very end, because that is where a gzip stream has its checksum.
  async #end(block: Uint8Array, entryExpected: boolean): Promise<undefined> {
    const { note } = this.#context;
    if (!isZero(block)) throw block.length < BLOCK ? this.cutShort() : this.#damaged("a broken header");
    if (entryExpected) throw this.cutShort();
    let zeros = block.length;
    while (zeros < MAX_PADDING_BYTES) {
      const next = await this.#cursor.read(BLOCK);
      if (next.length === 0) break;
      // Some programs would unpack these entries and others would not.
      if (parseHeader(next)) throw this.#damaged("more entries after its end marker");
      if (!isZero(next)) {
        if (zeros < 2 * BLOCK) throw this.#damaged("a blank header");
        note("ARCHIVE_TRAILING_DATA", "", "Other data follows the end of the tar.");
        return;
      }
      zeros += next.length;
    }
    if (zeros < 2 * BLOCK) {
      note("ARCHIVE_END_MISSING", "", "The tar lacks its two closing blocks, so it may have been truncated.");
    }
  }
}
