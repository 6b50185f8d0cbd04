import type {
  EarlierFile,
  FileAsOf,
  ObjectHistory,
  RecordedDigests,
  RegistryHistory,
} from "../ports/history.js";
import type { FileRecord, PremisEvent } from "../ports/registry.js";
import type { ObjectChange } from "../ports/registry-writer.js";
import { earlierState } from "../shared/earlier-state.js";
import { byPath } from "../shared/text.js";

/** An object as one version left it. */
export interface MemoryState {
  /** Its version's number, or the one that it will get. */
  number: number;
  object: ObjectChange["object"];
  files: Map<string, FileRecord>;
  events: PremisEvent[];
}

export interface MemoryObject extends ObjectHistory {
  states: MemoryState[];
  digests: RecordedDigests[];
  /** The keys that were deleted, each with the version that deleted it. */
  deleted: Map<string, number>;
}

const isDeleted = ({ deleted }: MemoryObject, { number }: MemoryState, { copies }: FileRecord): boolean =>
  copies.some(({ key }) => (deleted.get(key) ?? 0) > number);

/** The past of the objects that a {@link MemoryRegistryWriter} has recorded. */
export class MemoryHistory implements RegistryHistory {
  readonly #objects: ReadonlyMap<string, MemoryObject>;

  constructor(objects: ReadonlyMap<string, MemoryObject>) {
    this.#objects = objects;
  }

  async getHistory(identifier: string): Promise<ObjectHistory | undefined> {
    const held = this.#objects.get(identifier);
    return (
      held &&
      structuredClone({
        revision: held.revision,
        createdAt: held.createdAt,
        updatedAt: held.updatedAt,
        versions: held.versions,
      })
    );
  }

  async *listEarlierFiles(identifier: string): AsyncGenerator<EarlierFile> {
    const held = this.#objects.get(identifier);
    for (const [index, state] of held?.states.slice(0, -1).entries() ?? []) {
      for (const file of state.files.values()) {
        const { path, size, digests, copies } = file;
        const isSuperseded = file.state === "active" && held?.states[index + 1]?.files.get(path) !== file;
        if (held && isSuperseded && !isDeleted(held, state, file))
          yield structuredClone({ path, size, digests, copies });
      }
    }
  }

  async *listFilesAsOf(
    identifier: string,
    version: number,
    only?: { path: string },
  ): AsyncGenerator<FileAsOf> {
    const held = this.#objects.get(identifier);
    const state = held?.states.findLast(({ number }) => number <= version);
    if (!held || !state) return;
    for (const then of [...state.files.values()].sort(byPath)) {
      const today = held.states.at(-1)?.files.get(then.path) as FileRecord;
      if ((only && only.path !== then.path) || (today !== then && then.state === "deleted")) continue;
      const file: FileAsOf = today === then ? then : earlierState(today, then, isDeleted(held, state, then));
      yield structuredClone({ ...file, events: (file.deletedSince ? today : then).events });
    }
  }

  async *listEventsAsOf(identifier: string, version: number): AsyncGenerator<PremisEvent> {
    yield* structuredClone(
      this.#objects.get(identifier)?.states.findLast(({ number }) => number <= version)?.events ?? [],
    );
  }

  async *listDigests(identifier: string): AsyncGenerator<RecordedDigests> {
    yield* structuredClone(this.#objects.get(identifier)?.digests.toSorted(byPath) ?? []);
  }

  async *listIdentifiers({ prefix = "", withoutInventory = false } = {}): AsyncGenerator<string> {
    for (const [identifier, { revision, versions }] of [...this.#objects]) {
      if (identifier.startsWith(prefix) && !(withoutInventory && revision === versions.at(-1)?.id))
        yield identifier;
    }
  }

  async *listHeads(): AsyncGenerator<string> {
    yield* [...this.#objects.values()].flatMap(({ versions }) =>
      versions.filter(({ digest }) => digest !== "").map(({ head }) => head),
    );
  }
}
