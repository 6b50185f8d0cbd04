import { crc32, createInflateRaw, inflateRawSync } from "node:zlib";
import yauzl from "yauzl";
import type { ContainerContext, Entry, ListedContainer } from "../../container/container.js";
import { BagItError, reasonOf } from "../../errors.js";
import { Fault, FileFault } from "../../fault.js";
import { decodeStrictly } from "../../format/encoding.js";
import { tidyName } from "../../format/names.js";
import type { Seekable } from "../../io/seekable.js";
import { nameCounter, pastLimit } from "../../limits.js";
import { counted, quoted } from "../../text.js";
import { throughZlib, ZLIB_OPTIONS } from "../zlib.js";

const FREE_EXPANSION_BYTES = 1024 ** 3;
const AT_ONCE_BYTES = 256 * 1024;
const [STORED, DEFLATED] = [0, 8];
const METHODS: Record<number, string> = { 9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "zstd", 95: "xz" };
const [UNIX, UNIX_TYPE, UNIX_LINK] = [3, 0o170000, 0o120000];
const UNICODE_PATH_FIELD = 0x7075;

interface ZipEntry extends Entry {
  offset: number;
  packedSize: number;
  deflated: boolean;
  crc: number;
}

class SeekableReader extends yauzl.RandomAccessReader {
  readonly #source: Seekable;

  constructor(source: Seekable) {
    super();
    this.#source = source;
  }

  override read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number,
    done: (error: Error | null) => void,
  ) {
    this.#source
      .read(position, position + length)
      .then((bytes) => {
        if (bytes.length < length) throw new Error("it points past its own end");
        buffer.set(bytes, offset);
      })
      .then(() => done(null))
      .catch(done);
  }
}

// macOS and Info-ZIP write UTF-8 without saying so. Windows writes its OEM code page.
function nameOf({
  generalPurposeBitFlag,
  fileNameRaw,
  extraFields,
}: yauzl.Entry): [string, guessed: boolean] {
  const hasUnicodeField = extraFields.some(({ id }) => id === UNICODE_PATH_FIELD);
  const plain = hasUnicodeField ? undefined : decodeStrictly(fileNameRaw, "utf-8");
  if (plain !== undefined) return [plain, false];
  return [yauzl.getFileNameLowLevel(generalPurposeBitFlag, fileNameRaw, extraFields, true), !hasUnicodeField];
}

function entryOf(raw: yauzl.Entry, onBackslashes: () => void): ZipEntry {
  const { compressionMethod: method, uncompressedSize: size } = raw;
  const fromUnix = raw.versionMadeBy >> 8 === UNIX;
  let [name, guessed] = nameOf(raw);
  // No Windows name can hold a backslash, so from there it is a separator, as Compress-Archive wrote it.
  if (!fromUnix && name.includes("\\")) {
    name = name.replaceAll("\\", "/");
    onBackslashes();
  }
  const entry: ZipEntry = {
    path: tidyName(name),
    kind: "file",
    size,
    mtime: raw.getLastModDate().getTime(),
    offset: raw.relativeOffsetOfLocalHeader,
    packedSize: raw.compressedSize,
    deflated: method === DEFLATED,
    crc: raw.crc32,
  };
  if (guessed) entry.guessedEncoding = "code page 437";
  if (name.endsWith("/")) entry.kind = "directory";
  else if (((raw.externalFileAttributes >>> 16) & UNIX_TYPE) === UNIX_LINK) entry.kind = "symlink";
  else if (raw.isEncrypted()) Object.assign(entry, { kind: "unsupported", reason: "encrypted" });
  else if (method !== STORED && method !== DEFLATED) {
    Object.assign(entry, {
      kind: "unsupported",
      reason: `compressed with ${METHODS[method] ?? `method ${method}`}`,
    });
  }
  return entry;
}

async function listZip(source: Seekable, { limits, note, signal }: ContainerContext): Promise<ZipEntry[]> {
  const options = { decodeStrings: false, validateEntrySizes: false, autoClose: false };
  const zip = await yauzl.fromRandomAccessReaderPromise(new SeekableReader(source), source.size, options);
  const entries: ZipEntry[] = [];
  const count = nameCounter(limits);
  let [packed, unpacked, hasBackslashes] = [0, 0, false];
  const onBackslashes = () => {
    hasBackslashes = true;
  };
  for await (const raw of zip.eachEntry()) {
    signal?.throwIfAborted();
    const entry = entryOf(raw, onBackslashes);
    count(entry.path);
    entries.push(entry);
    packed += entry.packedSize;
    unpacked += entry.size;
    if (packed > source.size) throw new Error("its entries overlap");
  }
  if (unpacked > FREE_EXPANSION_BYTES && unpacked > limits.zipExpansion * source.size) {
    const sizes = `${counted(source.size, "byte")} would unpack to ${counted(unpacked, "byte")}`;
    throw pastLimit(limits, "zipExpansion", "", `A zip of ${sizes}`);
  }
  if (hasBackslashes) note("ARCHIVE_BACKSLASHES", "", "The zip has backslashes between its folders.");
  return entries;
}

async function* readEntry(source: Seekable, entry: ZipEntry): AsyncGenerator<Uint8Array> {
  const { path, size, offset, packedSize } = entry;
  const damaged = (error: unknown) =>
    new FileFault("ARCHIVE_DAMAGED", path, `${quoted(path)} is damaged in the zip (${reasonOf(error)}).`);
  const header = Buffer.from(await source.read(offset, offset + 30));
  if (header.length < 30 || header.readUInt32LE(0) !== 0x04034b50) throw damaged("no local header");
  const start = offset + 30 + header.readUInt16LE(26) + header.readUInt16LE(28);

  let chunks: AsyncIterable<Uint8Array> | Uint8Array[] = source.chunks(start, start + packedSize);
  if (entry.deflated && packedSize > 0) {
    if (Math.max(size, packedSize) > AT_ONCE_BYTES)
      chunks = throughZlib(createInflateRaw(ZLIB_OPTIONS), chunks, damaged);
    else {
      const packed = await source.read(start, start + packedSize);
      try {
        chunks = [inflateRawSync(packed, { maxOutputLength: size + 1, chunkSize: size + 64 })];
      } catch (error) {
        throw damaged(error);
      }
    }
  }
  let [length, crc] = [0, 0];
  for await (const chunk of chunks) {
    length += chunk.length;
    if (length > size) break;
    if (chunk.length === 0) continue;
    crc = crc32(chunk, crc);
    yield chunk;
  }
  if (length !== size) throw damaged("it is not of the size stated");
  if (crc !== entry.crc) throw damaged("its CRC is wrong");
}

export async function openZip(source: Seekable, context: ContainerContext): Promise<ListedContainer> {
  const entries = await listZip(source, context).catch((error) => {
    context.signal?.throwIfAborted();
    if (error instanceof Fault || error instanceof BagItError) throw error;
    if (reasonOf(error).startsWith("End of central directory")) {
      throw new Fault(
        "ARCHIVE_TRUNCATED",
        "",
        "The zip is cut short: the list of entries at its end is missing.",
      );
    }
    throw new Fault("ARCHIVE_DAMAGED", "", `The zip is damaged (${reasonOf(error)}).`);
  });
  return {
    format: "zip",
    entries,
    read: (entry) => readEntry(source, entry as ZipEntry),
    close: async () => {},
  };
}
