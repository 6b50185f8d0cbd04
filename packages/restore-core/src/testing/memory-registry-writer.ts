import pLimit from "p-limit";
import type { Copy, FileRecord } from "../ports/registry.js";
import type {
  CommitResult,
  CommitTerms,
  ObjectChange,
  RegistryWriter,
  ReservedKey,
  RunningDeposit,
  Stray,
  StrayQuery,
} from "../ports/registry-writer.js";
import type { Clock, ProcessId } from "../ports/runtime.js";
import { collect } from "../shared/concurrency.js";
import { requireRecordableIdentifier, requireRecordablePath } from "../shared/identifiers.js";
import type { MemoryRegistry } from "./memory-registry.js";

/** Writes to a {@link MemoryRegistry}. Its calls take turns, so that each is one whole change. */
export class MemoryRegistryWriter implements RegistryWriter {
  readonly #registry: MemoryRegistry;
  readonly #clock: Pick<Clock, "now">;
  readonly #inTurn = pLimit(1);
  readonly #latestCommits = new Map<string, string>();
  readonly #deposits = new Map<string, RunningDeposit>();
  readonly #strays = new Map<number, Stray & { deposit?: string }>();
  #lastStray = 0;

  /** The registry should start empty, and have no other writer. The clock is by default the real one. */
  constructor(registry: MemoryRegistry, { clock = Date }: { clock?: Pick<Clock, "now"> } = {}) {
    this.#registry = registry;
    this.#clock = clock;
  }

  commit(
    change: ObjectChange,
    { id, ifRevision, deposit, discard = [] }: CommitTerms,
  ): Promise<CommitResult> {
    const { identifier } = change.object;
    return this.#inTurn(async () => {
      if (this.#latestCommits.get(identifier) === id) return "committed";
      if (deposit && !this.#deposits.has(deposit)) return "abandoned";
      if ((await this.#registry.getObject(identifier))?.revision !== ifRevision) return "overtaken";
      this.#registry.putObject(...(await this.#merged(change)));
      this.#latestCommits.set(identifier, id);
      if (deposit) {
        this.#deposits.delete(deposit);
        this.#dropStraysOf(deposit);
      }
      this.#addStrays(discard);
      return "committed";
    });
  }

  async isEmpty(): Promise<boolean> {
    return this.#latestCommits.size === 0;
  }

  fill(changes: Iterable<ObjectChange>): Promise<boolean> {
    return this.#inTurn(async () => {
      if (this.#latestCommits.size > 0) return false;
      for (const merged of await Promise.all(Array.from(changes, (change) => this.#merged(change)))) {
        this.#latestCommits.set(this.#registry.putObject(...merged).identifier, "");
      }
      this.#deposits.clear();
      this.#strays.clear();
      return true;
    });
  }

  async beginDeposit(id: string, process: ProcessId): Promise<void> {
    if (!this.#deposits.has(id)) this.#deposits.set(id, { id, process, seenAt: this.#clock.now() });
  }

  async renewDeposit(id: string): Promise<void> {
    const deposit = this.#deposits.get(id);
    if (deposit) deposit.seenAt = this.#clock.now();
  }

  async reserveKeys(deposit: string, keys: readonly ReservedKey[]): Promise<void> {
    this.#addStrays(keys, deposit);
  }

  endDeposit(id: string, written: readonly ReservedKey[] = []): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#deposits.delete(id) || written.length === 0) return;
      const files = await Promise.all(Array.from(this.#latestCommits.keys(), (each) => this.#filesOf(each)));
      const inUse = new Set(
        files.flat().flatMap(({ copies }) => copies.map(({ store, key }) => `${store}/${key}`)),
      );
      this.#dropStraysOf(id);
      this.#addStrays(
        written.filter(({ store, key }) => !inUse.has(`${store}/${key}`)),
        id,
      );
    });
  }

  async listDeposits(): Promise<RunningDeposit[]> {
    return structuredClone([...this.#deposits.values()]);
  }

  async listStrays({ store, ignoring = [], limit }: StrayQuery & { limit: number }): Promise<Stray[]> {
    const isHeld = (deposit = ""): boolean => this.#deposits.has(deposit) && !ignoring.includes(deposit);
    const strays = [...this.#strays.values()].filter(
      (stray) => stray.store === store && !isHeld(stray.deposit),
    );
    return strays.slice(0, limit).map(({ id, key, multipart }) => ({ id, store, key, multipart }));
  }

  async countStrays(query: StrayQuery): Promise<number> {
    return (await this.listStrays({ ...query, limit: Infinity })).length;
  }

  async forgetStrays(ids: readonly number[]): Promise<void> {
    for (const id of ids) this.#strays.delete(id);
  }

  async #filesOf(identifier: string): Promise<FileRecord[]> {
    const object = await this.#registry.getObject(identifier);
    return object ? collect(this.#registry.listFiles(object)) : [];
  }

  /** The object, its files and its events, as they are once the change is applied. */
  async #merged({
    object,
    files = [],
    events = [],
  }: ObjectChange): Promise<Parameters<MemoryRegistry["putObject"]>> {
    requireRecordableIdentifier(object.identifier);
    const byPath = new Map((await this.#filesOf(object.identifier)).map((file) => [file.path, file]));
    for (const file of files) {
      requireRecordablePath(file.path);
      const history = [...(byPath.get(file.path)?.events ?? []), ...(file.events ?? [])];
      byPath.set(file.path, { ...file, identifier: `${object.identifier}/${file.path}`, events: history });
    }
    const earlier = await collect(this.#registry.listEvents({ ...object, fileCount: 0 }));
    return [object, [...byPath.values()], [...earlier, ...events]];
  }

  #addStrays(keys: Iterable<Copy & { multipart?: boolean }>, deposit?: string): void {
    for (const { store, key, multipart = false } of keys) {
      this.#strays.set(++this.#lastStray, { id: this.#lastStray, store, key, multipart, deposit });
    }
  }

  #dropStraysOf(deposit: string): void {
    for (const stray of this.#strays.values()) if (stray.deposit === deposit) this.#strays.delete(stray.id);
  }
}
