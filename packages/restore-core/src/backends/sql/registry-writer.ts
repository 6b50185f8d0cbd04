import type { Copy } from "../../ports/registry.js";
import type {
  CommitResult,
  CommitTerms,
  ObjectChange,
  RegistryWriter,
  ReservedKey,
  RunningDeposit,
  Stray,
  StrayQuery,
} from "../../ports/registry-writer.js";
import type { ProcessId, Runtime } from "../../ports/runtime.js";
import type { Database, Queries } from "./database.js";
import { WHOLE_DATABASE } from "./database.js";
import { all, first, inBatches, insertAll, one, run } from "./queries.js";
import { lockOfObject, recordChange } from "./record.js";
import { objectRow } from "./rows.js";
import { registryTables as tables } from "./schemas/registry.js";

const lockOfDeposit = (id: string): string => `deposit ${id}`;

function* strayRows(keys: Iterable<Copy & { multipart?: boolean }>, deposit_id: string | null) {
  for (const { store, key, multipart = false } of keys)
    yield { store, key, multipart: Number(multipart), deposit_id };
}

const deleteDeposit = (id: string): Queries<number> =>
  run(tables.deleteFrom("deposits").where("id", "=", id));

const straysOf = ({ store, ignoring = [] }: StrayQuery) =>
  tables
    .selectFrom("strays")
    .where("store", "=", store)
    .where(({ not, exists, selectFrom }) => {
      const holder = selectFrom("deposits").select("deposits.id").whereRef("deposits.id", "=", "deposit_id");
      return not(exists(ignoring.length > 0 ? holder.where("deposits.id", "not in", ignoring) : holder));
    });

/** A {@link RegistryWriter} on the tables of a {@link SqlRegistry}. */
export class SqlRegistryWriter implements RegistryWriter {
  readonly #db: Database;
  readonly #runtime: Pick<Runtime, "now" | "randomId">;

  constructor(database: Database, runtime: Pick<Runtime, "now" | "randomId">) {
    this.#db = database;
    this.#runtime = runtime;
  }

  commit(
    change: ObjectChange,
    { id, ifRevision, deposit, discard = [] }: CommitTerms,
  ): Promise<CommitResult> {
    const now = this.#now();
    const mayLoseReply = this.#db.kind === "postgres";
    return this.#db.write(lockOfObject(change.object.identifier), function* () {
      const revision = (yield* objectRow(change.object.identifier))?.revision;
      if (revision === id) return "committed";
      // Another commit may come before ours is repeated. A deletion must not then be made again, on that new version.
      if (mayLoseReply && (yield* first(tables.selectFrom("commits").select("id").where("id", "=", id))))
        return "committed";
      // An update, so that the row stays locked against a sweep until we commit.
      const isRunning =
        !deposit ||
        (yield* run(tables.updateTable("deposits").set({ seen_at: now }).where("id", "=", deposit))) > 0;
      if (!isRunning) return "abandoned";
      if (revision !== ifRevision) return "overtaken";
      if (deposit) {
        yield* run(tables.deleteFrom("strays").where("deposit_id", "=", deposit));
        yield* deleteDeposit(deposit);
      }
      yield* recordChange(change, { revision: id, now });
      yield* insertAll(tables, "strays", strayRows(discard, null));
      if (mayLoseReply) yield* run(tables.insertInto("commits").values({ id }));
      return "committed";
    });
  }

  async isEmpty(): Promise<boolean> {
    return !(await this.#db.read(anyObject));
  }

  fill(changes: Iterable<ObjectChange>): Promise<boolean> {
    const [now, runtime] = [this.#now(), this.#runtime];
    return this.#db.write(WHOLE_DATABASE, function* () {
      if (yield* anyObject()) return false;
      yield* run(tables.deleteFrom("strays"));
      yield* run(tables.deleteFrom("deposits"));
      for (const change of changes) yield* recordChange(change, { revision: runtime.randomId(), now });
      return true;
    });
  }

  async beginDeposit(id: string, process: ProcessId): Promise<void> {
    const row = { id, process: JSON.stringify(process), seen_at: this.#now() };
    await this.#db.write(lockOfDeposit(id), () =>
      run(
        tables
          .insertInto("deposits")
          .values(row)
          .onConflict((conflict) => conflict.doNothing()),
      ),
    );
  }

  async renewDeposit(id: string): Promise<void> {
    await this.#db.write(lockOfDeposit(id), () =>
      run(tables.updateTable("deposits").set({ seen_at: this.#now() }).where("id", "=", id)),
    );
  }

  reserveKeys(deposit: string, keys: readonly ReservedKey[]): Promise<void> {
    return this.#db.write(lockOfDeposit(deposit), () =>
      insertAll(tables, "strays", strayRows(keys, deposit)),
    );
  }

  endDeposit(id: string, written: readonly ReservedKey[] = []): Promise<void> {
    return this.#db.write(lockOfDeposit(id), function* () {
      if ((yield* deleteDeposit(id)) > 0 || written.length === 0) return;
      const strays = tables.deleteFrom("strays").where("deposit_id", "=", id);
      yield* run(strays);
      yield* insertAll(tables, "strays", strayRows(written, id));
      yield* run(
        strays.where(({ eb, refTuple, selectFrom }) =>
          eb(
            refTuple("store", "key"),
            "in",
            selectFrom("copies").select(["store", "key"]).$asTuple("store", "key"),
          ),
        ),
      );
    });
  }

  async listDeposits(): Promise<RunningDeposit[]> {
    const rows = await this.#db.read(() => all(tables.selectFrom("deposits").selectAll()));
    return rows.map(({ id, process, seen_at }) => ({ id, process: JSON.parse(process), seenAt: seen_at }));
  }

  async listStrays(query: StrayQuery & { limit: number }): Promise<Stray[]> {
    const page = straysOf(query).select(["id", "key", "multipart"]).orderBy("id").limit(query.limit);
    const rows = await this.#db.read(() => all(page));
    return rows.map(({ id, key, multipart }) => ({
      id,
      store: query.store,
      key,
      multipart: Boolean(multipart),
    }));
  }

  async countStrays(query: StrayQuery): Promise<number> {
    return (
      await this.#db.read(() => one(straysOf(query).select(({ fn }) => fn.countAll<number>().as("count"))))
    ).count;
  }

  forgetStrays(ids: readonly number[]): Promise<void> {
    return this.#db.write("strays", function* () {
      for (const batch of inBatches(ids)) yield* run(tables.deleteFrom("strays").where("id", "in", batch));
    });
  }

  #now(): number {
    return Math.floor(this.#runtime.now());
  }
}

const anyObject = (): Queries<unknown> => first(tables.selectFrom("objects").select("id").limit(1));
