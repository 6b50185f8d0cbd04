import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { type ByteRange, type PartLimits, S3_PART_LIMITS } from "@bagback/bagit-stream";
import { StorageError } from "../../ports/errors.js";
import type {
  Attributes,
  CallOptions,
  MultipartUploads,
  PartPlace,
  PartReceipt,
  Upload,
} from "../../ports/storage.js";
import { BodyFailure, sortedReceipts, withBodyFailures, withExactLength } from "../../shared/port-rules.js";
import { type FileOps, hasCode, ifMissing } from "./files.js";
import type { ObjectFiles } from "./object-files.js";
import { PartMarkers, type PartWrite } from "./part-markers.js";
import { readRecord } from "./records.js";
import type { RootFolder } from "./root-folder.js";
import type { TempFolder } from "./temp-folder.js";

const FOLDER_PREFIX = ".bagback-upload-";
const WRITE_BYTES = 1024 * 1024;

interface UploadRecord extends Attributes {
  format: 1;
  key: string;
  startedAt: number;
}

/** An upload's folder. The upload is open for exactly as long as `data` is in it. */
interface OpenUpload extends UploadRecord {
  folder: string;
  data: string;
  markers: PartMarkers;
}

/**
 * Groups chunks so that one `writev` call writes many. It keeps them without copying, so that a batch can
 * be written while the next is gathered, which is why this backend does not set `borrows`. The S3 backend
 * does set it, so its `coalesced` must copy small chunks instead.
 */
async function* batches(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array[]> {
  let batch: Uint8Array[] = [];
  let held = 0;
  for await (const chunk of chunks) {
    batch.push(chunk);
    held += chunk.length;
    if (held < WRITE_BYTES) continue;
    yield batch;
    [batch, held] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

/** The write that each receipt names. Throws unless together they fill the object from end to end. */
function writesFor(
  validWrites: PartWrite[],
  receipts: readonly PartReceipt[],
  size: number,
  url: string,
): PartWrite[] {
  const byTag = new Map(validWrites.map((write) => [write.tag, write]));
  let position = 0;
  const writes = sortedReceipts(receipts, url).map(({ number, tag }) => {
    const write = byTag.get(tag);
    if (write?.number !== number || write.start !== position) {
      throw new StorageError("INVALID_PART", `Part ${number} of ${url} does not match its receipt.`);
    }
    position = write.end;
    return write;
  });
  if (position === size) return writes;
  throw new StorageError("REJECTED", `The parts of ${url} hold ${position} bytes, not ${size}.`);
}

/** Parts are written straight to their places in one file, which the commit renames. */
export class DiskUploads implements MultipartUploads {
  readonly limits: PartLimits = { ...S3_PART_LIMITS, minBytes: 1 };
  readonly #root: RootFolder;
  readonly #files: FileOps;
  readonly #objects: ObjectFiles;
  readonly #tempFolder: TempFolder;

  constructor(root: RootFolder, objects: ObjectFiles, tempFolder: TempFolder) {
    this.#root = root;
    this.#files = root.files;
    this.#objects = objects;
    this.#tempFolder = tempFolder;
  }

  begin(key: string, { metadata = {}, headers, signal }: CallOptions & Attributes = {}): Promise<Upload> {
    return this.#root.run("write", key, signal, async () => {
      await this.#objects.pathForWrite(key);
      const id = randomUUID();
      const record: UploadRecord = { format: 1, key, metadata, headers, startedAt: Date.now() };
      await this.#tempFolder.withFolder(async (folder) => {
        await this.#files.touch(join(folder, "data"));
        await this.#files.create(join(folder, "upload.json"), `${JSON.stringify(record)}\n`);
        await this.#files.rename(folder, join(this.#root.path, FOLDER_PREFIX + id));
      });
      return { key, id };
    });
  }

  async writePart(
    upload: Upload,
    place: PartPlace,
    body: AsyncIterable<Uint8Array>,
    { signal }: CallOptions = {},
  ): Promise<PartReceipt> {
    const chunks = withBodyFailures(withExactLength(place.end - place.start, body, signal));
    const tag = await this.#withOpenUpload(upload, signal, ({ markers, data }) =>
      markers.record(place, () =>
        this.#files.withOpenFile(data, "r+", (fd) => this.#writeChunks(fd, place.start, chunks)),
      ),
    ).catch(BodyFailure.unwrap);
    return { number: place.number, tag };
  }

  listParts(upload: Upload, { signal }: CallOptions = {}): Promise<PartReceipt[]> {
    return this.#withOpenUpload(upload, signal, async ({ markers }) =>
      (await markers.validWrites()).map(({ number, tag }) => ({ number, tag })),
    );
  }

  readBack(upload: Upload, { start, end }: ByteRange, { signal }: CallOptions = {}): Promise<Uint8Array> {
    return this.#withOpenUpload(upload, signal, ({ data }) =>
      this.#files.withOpenFile(data, "r", (fd) => this.#files.read(fd, start, end - start)),
    );
  }

  complete(
    upload: Upload,
    receipts: readonly PartReceipt[],
    { size, signal }: CallOptions & { size: number },
  ): Promise<void> {
    return this.#withOpenUpload(upload, signal, async ({ key, metadata, headers, folder, data, markers }) => {
      const target = await this.#objects.pathForWrite(key);
      await markers.close(async (validWrites) => {
        const kept = new Set(writesFor(validWrites, receipts, size, target.path));
        for (const write of validWrites) if (!kept.has(write)) await markers.discard(write);
        const run = async (ownerFolder: string): Promise<void> => {
          await this.#truncateAndFlush(upload, data, size);
          await this.#objects.commit(ownerFolder, data, target, { metadata, headers, noticeEdits: true });
        };
        await this.#tempFolder.withLock(key, signal, { run });
      });
      await this.#clear(folder);
    });
  }

  abort(upload: Upload, { signal }: CallOptions = {}): Promise<void> {
    return this.#root.run("discard the upload to", upload.key, signal, async () => {
      const open = await this.#load(upload.id);
      if (open?.key !== upload.key) return this.#root.requireExists();
      await this.#files.unlink(open.data).catch(ifMissing);
      await this.#clear(open.folder);
    });
  }

  async *list(prefix: string, { signal }: CallOptions = {}): AsyncGenerator<Upload & { startedAt: number }> {
    const run = <T>(work: () => Promise<T>): Promise<T> =>
      this.#root.run("list uploads in", "", signal, work);
    const names = await run(() => this.#files.readdir(this.#root.path));
    for (const id of names
      .filter((name) => name.startsWith(FOLDER_PREFIX))
      .map((name) => name.slice(FOLDER_PREFIX.length))) {
      const open = await run(() => this.#load(id));
      if (open?.key.startsWith(prefix)) yield { key: open.key, id, startedAt: open.startedAt };
    }
  }

  /** Loads an upload. If it has ended, removes whatever a crash left of it and returns undefined. */
  async #load(id: string): Promise<OpenUpload | undefined> {
    if (!/^[0-9a-f-]{36}$/.test(id)) return undefined;
    const folder = join(this.#root.path, FOLDER_PREFIX + id);
    const data = join(folder, "data");
    const record = await readRecord<UploadRecord>(this.#files, join(folder, "upload.json"));
    if (record && (await this.#files.lstat(data).catch(ifMissing))) {
      return { ...record, folder, data, markers: new PartMarkers(this.#files, folder, data) };
    }
    await this.#clear(folder);
    return undefined;
  }

  /** Runs `work` on an open upload. Throws `UPLOAD_GONE` if the upload ends before or during it. */
  #withOpenUpload<T>(
    upload: Upload,
    signal: AbortSignal | undefined,
    work: (open: OpenUpload) => Promise<T>,
  ): Promise<T> {
    return this.#root.run("write", upload.key, signal, async () => {
      const open = await this.#load(upload.id);
      if (open?.key !== upload.key) return this.#throwGone(upload);
      return work(open).catch(async (error) => {
        const mayHaveEnded = hasCode(error, "ENOENT", "INVALID_PART", "UNAVAILABLE");
        if (mayHaveEnded && !(await this.#load(upload.id))) return this.#throwGone(upload);
        throw error;
      });
    });
  }

  async #throwGone({ key }: Upload): Promise<never> {
    await this.#root.requireExists();
    throw new StorageError("UPLOAD_GONE", `The upload to ${join(this.#root.path, key)} has ended.`);
  }

  /** Gathers the next batch while the last is written, and leaves no write pending. */
  async #writeChunks(fd: number, start: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    let writing = Promise.resolve(start);
    try {
      for await (const batch of batches(chunks)) {
        writing = this.#files.write(fd, await writing, batch);
        writing.catch(() => {});
      }
      await writing;
    } finally {
      await writing.catch(() => {});
    }
    await this.#files.sync(fd);
  }

  /** Cuts off any parts that were left out, and flushes the file. */
  async #truncateAndFlush(upload: Upload, data: string, size: number): Promise<void> {
    const stats = (await this.#files.lstat(data).catch(ifMissing)) ?? (await this.#throwGone(upload));
    if (stats.size < size) throw new StorageError("INVALID_PART", `${data} has lost some of its bytes.`);
    if (stats.size > size) await this.#files.truncate(data, size);
    await this.#files.withOpenFile(data, "r+", this.#files.sync);
  }

  async #clear(folder: string): Promise<void> {
    await this.#files.removeTree(folder).catch(ifMissing);
    await this.#tempFolder.sweep();
  }
}
