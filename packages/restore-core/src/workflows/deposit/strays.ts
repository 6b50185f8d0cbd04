import type { Connection } from "../../backends/sql/connection.js";
import { PAGE_ROWS } from "../../backends/sql/paging.js";
import type { Copy } from "../../ports/registry.js";
import type { Log, Runtime } from "../../ports/runtime.js";
import type { StorageBackend, Stores } from "../../ports/storage.js";
import { ArchiveError } from "../../shared/archive-errors.js";
import { forEach } from "../../shared/concurrency.js";
import { abortUploads } from "../../shared/copy/copy.js";
import { DAY, MINUTE } from "../../shared/time.js";
import { callStore, type RetryOptions } from "../../shared/watchdog.js";

const HEARTBEAT_MS = MINUTE;
/** For a deposit whose process cannot be seen, as after a restart of the host. */
const SILENCE_MS = DAY;
const WIDTH = 16;

interface StrayRow extends Copy {
  id: number;
  multipart: number;
}

/** Stored objects that no file refers to: replaced, deleted, or left by an interrupted deposit. */
export interface StrayCount {
  removed: number;
  /** Those that could not be removed now. A later deposit, delete or clean tries again. */
  left: number;
}

export type NewKeys = readonly (Copy & { multipart: boolean })[];

/** A running deposit's hold on the keys that it writes. */
export interface Hold {
  /** Call it before the first byte is written. */
  add(copies: NewKeys): void;
  /** In the transaction that records them: the keys are strays no more. */
  settle(): void;
  /** Whatever was not settled may now be removed. */
  release(): void;
}

/** Notes each stored object that may be without a record, so that no crash leaves one behind for ever. */
export class Strays {
  readonly #db: Connection;
  readonly #writable: Stores;
  readonly #runtime: Runtime;
  readonly #log: Log;

  constructor(db: Connection, writable: Stores, runtime: Runtime, log: Log) {
    this.#log = log;
    this.#db = db;
    this.#writable = writable;
    this.#runtime = runtime;
  }

  /** Marks a copy for removal. False if its store is read-only, or no longer in the settings. */
  discard({ store, key }: Copy): boolean {
    if (!Object.hasOwn(this.#writable, store)) return false;
    this.#db.run("INSERT INTO strays (store, key, multipart) VALUES (?, ?, 0)", [store, key]);
    return true;
  }

  hold(): Hold {
    const db = this.#db;
    const runtime = this.#runtime;
    const id = this.#runtime.randomId();
    const now = (): number => Math.floor(runtime.now());
    const touch = (): boolean =>
      db.run("UPDATE deposits SET seen_at = ? WHERE id = ?", [now(), id]).changes > 0;
    const beat = (): void => {
      stopBeating = runtime.setTimer(HEARTBEAT_MS, beat);
      try {
        touch();
      } catch {
        // The deposit meets the same fault when it commits, and reports it there.
      }
    };
    db.run("INSERT INTO deposits VALUES (?, ?, ?)", [id, JSON.stringify(runtime.process), now()]);
    let stopBeating = runtime.setTimer(HEARTBEAT_MS, beat);
    const held: NewKeys[] = [];
    const insert = (copies: NewKeys): void => {
      for (const { store, key, multipart } of copies) {
        const sql = "INSERT INTO strays (store, key, multipart, deposit_id) VALUES (?, ?, ?, ?)";
        db.run(sql, [store, key, Number(multipart), id]);
      }
    };
    return {
      add(copies) {
        held.push(copies);
        db.write(() => insert(copies));
      },
      settle() {
        if (!touch())
          throw new ArchiveError("ABANDONED", "The deposit was paused for too long. Run it again.");
        db.run("DELETE FROM strays WHERE deposit_id = ?", [id]);
        // Whatever becomes of the hold from here on, keys that are on record must never be strays again.
        held.length = 0;
      },
      release() {
        stopBeating();
        db.write(() => {
          // If it was given up for dead, it may have written keys again that were already swept.
          if (db.run("DELETE FROM deposits WHERE id = ?", [id]).changes === 0) held.forEach(insert);
        });
      },
    };
  }

  /** Removes every stray that no running deposit holds. A store that fails keeps its own for later. */
  async sweep(retry: RetryOptions, { dryRun = false } = {}): Promise<StrayCount> {
    const ended = this.#endedDeposits();
    if (!dryRun) for (const id of ended) this.#db.run("DELETE FROM deposits WHERE id = ?", [id]);
    const unheld = `store = :store AND NOT EXISTS (SELECT 1 FROM deposits
      WHERE deposits.id = deposit_id AND deposits.id NOT IN (SELECT value FROM json_each(:ended)))`;
    const count: StrayCount = { removed: 0, left: 0 };

    for (const [store, backend] of Object.entries(this.#writable)) {
      const parameters = { store, ended: JSON.stringify(dryRun ? ended : []) };
      const remaining = (): number =>
        this.#db.get<{ n: number }>(`SELECT count(*) AS n FROM strays WHERE ${unheld}`, parameters)?.n ?? 0;
      if (dryRun) {
        count.removed += remaining();
        continue;
      }
      for (;;) {
        const rows = this.#db.all<StrayRow>(
          `SELECT * FROM strays WHERE ${unheld} LIMIT ${PAGE_ROWS}`,
          parameters,
        );
        const gone = await this.#remove(backend, rows, retry);
        count.removed += gone;
        if (gone < rows.length) count.left += remaining();
        if (gone < PAGE_ROWS) break;
      }
    }
    return count;
  }

  #endedDeposits(): string[] {
    return this.#db
      .all<{ id: string; process: string; seen_at: number }>("SELECT * FROM deposits")
      .filter(
        (row) =>
          this.#runtime.hasEnded(JSON.parse(row.process)) || this.#runtime.now() - row.seen_at > SILENCE_MS,
      )
      .map(({ id }) => id);
  }

  async #remove(store: StorageBackend, rows: StrayRow[], retry: RetryOptions): Promise<number> {
    const gone: number[] = [];
    await forEach(rows, { width: WIDTH, signal: retry.signal }, async ({ id, key, multipart }, signal) => {
      const watch = { ...retry, signal };
      if (multipart) await abortUploads(watch, { backend: store, key });
      await callStore(watch, (options) => store.remove(key, options));
      gone.push(id);
    }).catch((err) => this.#log.warn({ err, store: store.url("") }, "Stray objects could not be removed."));
    if (gone.length > 0) {
      this.#db.run("DELETE FROM strays WHERE id IN (SELECT value FROM json_each(?))", [JSON.stringify(gone)]);
    }
    return gone.length;
  }
}
