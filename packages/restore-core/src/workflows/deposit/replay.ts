// Turns inventories into the changes that a registry records: each head's files, less those of the version before.

import type { RecordedDigests } from "../../ports/history.js";
import type { Copy, FileRecord, PremisEvent } from "../../ports/registry.js";
import type { DeletedBytes, VersionChange } from "../../ports/registry-writer.js";
import { collect, forEach } from "../../shared/concurrency.js";
import { ownFieldsOf } from "../../shared/object-fields.js";
import type { FileLine, Head, LogLine, Paged, SealedHead } from "./inventory/format.js";
import { textLinesIn } from "./inventory/paging.js";
import type { InventoryReader } from "./inventory/reader.js";
import { ifUnreadable } from "./inventory/reader.js";

const WIDTH = 32;

/** Whether a store has a key. Undefined if it cannot be asked. */
export type Holds = (store: string, key: string) => Promise<boolean | undefined>;

/** The stores in which a replay looks for each file's copies, best first. */
export interface ReplayStores {
  names: readonly string[];
  isWritable(store: string): boolean;
  holds: Holds;
}

type ChangedFile = Omit<FileRecord, "identifier" | "events"> & { events: PremisEvent[] };

/** Versions are in the order of their numbers. Two with one number are rivals, of which the later counts as the newer. */
export function inOrder(
  a: Pick<Head, "number" | "id" | "created">,
  b: Pick<Head, "number" | "id" | "created">,
): number {
  return a.number - b.number || Date.parse(a.created) - Date.parse(b.created) || (a.id < b.id ? -1 : 1);
}

const comparable = (line: FileLine): string => JSON.stringify({ ...line, keys: line.keys.toSorted() });

/** Follows one object from version to version. */
export class Replay {
  /** The object's files as of the last version replayed. */
  files: Map<string, FileLine>;
  /** Every key that those versions name. */
  readonly keys: Set<string> = new Set();
  readonly #reader: InventoryReader;
  readonly #stores: ReplayStores;
  #number: number;
  /** The last version's pages, so that one which is shared is not read again. */
  #pages = new Map<string, FileLine[]>();

  /** `start` is what the registry has already. By default that is nothing. */
  constructor(
    reader: InventoryReader,
    stores: ReplayStores,
    start?: { number: number; files: Map<string, FileLine> },
  ) {
    this.#reader = reader;
    this.#stores = stores;
    this.files = start?.files ?? new Map();
    this.#number = start?.number ?? 0;
  }

  /** The changes for these heads, in order. One whose pages cannot all be read is passed over. */
  async changesOf(heads: readonly SealedHead[]): Promise<VersionChange[]> {
    const changes: VersionChange[] = [];
    for (const head of heads) {
      const change = await this.#changeOf(head).catch(ifUnreadable);
      if (change) changes.push(change);
    }
    return changes;
  }

  /** The number for a version whose head has this one. After two rivals, it is higher. */
  nextNumber(inHead: number): number {
    this.#number = Math.max(this.#number + 1, inHead);
    return this.#number;
  }

  async #changeOf({ name, digest, head }: SealedHead): Promise<VersionChange> {
    const pages = await this.#pagesOf(head.files, name);
    const log = await collect(this.#reader.readLines<LogLine>(head.log, name));
    const deleted = head.deletes
      ? await collect(this.#reader.readLines<DeletedBytes>(head.deletes.files, name))
      : [];

    const files = new Map([...pages.values()].flat().map((line) => [line.path, line]));
    // Only a rival's version can lack a path, since a deleted file keeps its line.
    for (const [path, line] of this.files)
      if (!files.has(path)) files.set(path, { ...line, keys: [], deleted: true });
    const logged = new Set(log.map(({ path }) => path));
    const isChanged = (line: FileLine, before = this.files.get(line.path)): boolean =>
      !before || logged.has(line.path) || (before !== line && comparable(before) !== comparable(line));
    const { changed, isWhole } = await this.#locate(
      [...files.values()].filter((line) => isChanged(line)),
      name,
    );
    const events: PremisEvent[] = [];
    const digests: RecordedDigests[] = [];
    for (const line of log) {
      if ("event" in line)
        (line.path === undefined ? events : changed.get(line.path)?.events)?.push(line.event);
      else digests.push({ path: line.path, digests: line.digests, recordedAt: Date.parse(line.recorded) });
    }
    const order = head.deletes?.order;
    // A deposit replaces bytes only with bytes that are there. What it has removed already is deleted all the same.
    const deletion =
      order &&
      (isWhole || head.kind === "deletion"
        ? { order, files: deleted, copies: await this.#stillStored(deleted) }
        : { order, files: await this.#seenNowhere(deleted), copies: [] });

    [this.files, this.#pages] = [files, pages];
    for (const { keys } of [...files.values(), ...deleted]) for (const key of keys) this.keys.add(key);
    const { id, kind, actor, settles, object } = head;
    return {
      version: {
        id,
        number: this.nextNumber(head.number),
        kind,
        actor,
        settles,
        head: name,
        digest,
        createdAt: Date.parse(head.created),
      },
      object: ownFieldsOf(object),
      objectCreatedAt: Date.parse(object.created),
      files: [...changed.values()],
      events,
      digests: digests.length > 0 ? digests : undefined,
      deletion,
    };
  }

  async #pagesOf(paged: Paged, head: string): Promise<Map<string, FileLine[]>> {
    const leaves = await this.#reader.leavesOf(paged, head);
    const pages = new Map(leaves.map((digest) => [digest, this.#pages.get(digest) ?? []]));
    const fresh = leaves.filter((digest) => !this.#pages.has(digest));
    let index = 0;
    for await (const page of this.#reader.readPages(fresh, head))
      pages.set(
        fresh[index++] as string,
        textLinesIn(page).map((line) => JSON.parse(line)),
      );
    return pages;
  }

  /** Finds each file's copies. `isWhole` is false if some file was seen in no store. */
  async #locate(
    lines: readonly FileLine[],
    head: string,
  ): Promise<{ changed: Map<string, ChangedFile>; isWhole: boolean }> {
    const { names, isWritable, holds } = this.#stores;
    const withHead = this.#reader.heads.get(head) ?? [];
    const changed = new Map<string, ChangedFile>();
    let isWhole = true;
    await forEach(
      lines,
      { width: WIDTH, signal: this.#reader.io.signal },
      async ({ path, size, modified, digests, keys, deleted }) => {
        const copies: Copy[] = [];
        const time = modified === undefined ? {} : { modifiedAt: Date.parse(modified) };
        changed.set(path, {
          path,
          size,
          ...time,
          digests,
          state: deleted ? "deleted" : "active",
          copies,
          events: [],
        });
        let isSeen = keys.length === 0;
        for (const store of keys.length > 0 ? names : []) {
          const answers = await Promise.all(keys.map((key) => holds(store, key)));
          const found = keys[answers.indexOf(true)];
          isSeen ||= found !== undefined;
          // A store that took the head should have the file. It stays on record, so that its loss shows.
          const isExpected = answers.includes(undefined) || (isWritable(store) && withHead.includes(store));
          if (found !== undefined || isExpected) copies.push({ store, key: found ?? (keys[0] as string) });
        }
        if (keys.length > 0 && copies.length === 0)
          copies.push({ store: withHead[0] as string, key: keys[0] as string });
        isWhole &&= isSeen;
      },
    );
    return { changed, isWhole };
  }

  async #seenNowhere(deleted: readonly DeletedBytes[]): Promise<DeletedBytes[]> {
    const { names, holds } = this.#stores;
    const gone: DeletedBytes[] = [];
    await forEach(deleted, { width: WIDTH, signal: this.#reader.io.signal }, async (file) => {
      const answers = await Promise.all(names.flatMap((store) => file.keys.map((key) => holds(store, key))));
      if (!answers.includes(true)) gone.push(file);
    });
    return gone;
  }

  async #stillStored(deleted: readonly DeletedBytes[]): Promise<Copy[]> {
    const { names, isWritable, holds } = this.#stores;
    const candidates = names
      .filter(isWritable)
      .flatMap((store) => deleted.flatMap(({ keys }) => keys.map((key) => ({ store, key }))));
    const stored: Copy[] = [];
    await forEach(candidates, { width: WIDTH, signal: this.#reader.io.signal }, async (copy) => {
      if ((await holds(copy.store, copy.key)) !== false) stored.push(copy);
    });
    return stored;
  }
}

/** The heads with these names that can be read, in order. */
export async function readableHeads(reader: InventoryReader, names: Iterable<string>): Promise<SealedHead[]> {
  const heads: SealedHead[] = [];
  await forEach(names, { width: WIDTH, signal: reader.io.signal }, async (name) => {
    const head = await reader.readHead(name).catch(ifUnreadable);
    if (head) heads.push(head);
  });
  return heads.sort((a, b) => inOrder(a.head, b.head));
}
