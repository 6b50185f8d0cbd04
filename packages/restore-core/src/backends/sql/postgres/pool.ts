import { printable } from "@bagback/bagit-stream";
import pg from "pg";
import { RegistryError } from "../../../ports/errors.js";
import type { Host } from "../../../shared/host.js";
import type { BackoffOptions } from "../../../shared/retry.js";
import { Backoff } from "../../../shared/retry.js";
import { PASSWORD_VARIABLE } from "../../../shared/settings/archive.js";
import { resolveTuning } from "../../../shared/settings/tuning.js";
import { DAY, SECOND } from "../../../shared/time.js";
import { clientWith } from "./client.js";
import { failureOf } from "./failures.js";
import { escapeText, unescapeText } from "./text.js";

const { INT8, NUMERIC, TEXT } = pg.types.builtins;

/** `pg` gives counts and sizes as strings, though ours all fit a number. */
const PARSERS: Record<number, (text: string) => unknown> = {
  [INT8]: Number,
  [NUMERIC]: Number,
  [TEXT]: unescapeText,
};

/** Runs one statement of a transaction. Without parameters, it may be several. */
export type Execute = <Row>(
  sql: string,
  parameters?: readonly unknown[],
) => Promise<{ rows: Row[]; changed: number }>;

/** The connections to one PostgreSQL database. Its failures are {@link RegistryError}s that name it. */
export class ConnectionPool {
  /** The URL without its query, for messages. */
  readonly name: string;
  readonly #pool: pg.Pool;
  readonly #backoff: BackoffOptions;
  /** Without it, a writer that is frozen or cut off would keep its locks until the server noticed, hours later. */
  readonly #limitSilence: string;
  readonly #closing = new AbortController();
  #hasConnected = false;

  constructor(url: string, host: Host) {
    this.name = printable(url.replace(/\?.*/s, ""));
    // Not trimmed, as other variables are, since a password may end in a space.
    const password = host.env[PASSWORD_VARIABLE] || host.env.PGPASSWORD;
    const { patienceMs, leaseMs } = resolveTuning(host.tuning);
    this.#backoff = { clock: host.runtime, patienceMs, signal: this.#closing.signal };
    const silenceMs = Math.min(Math.max(Math.ceil(leaseMs), SECOND), DAY);
    this.#limitSilence = `SET LOCAL idle_in_transaction_session_timeout = ${silenceMs}`;
    this.#pool = new pg.Pool({
      connectionString: url,
      fallback_application_name: "bagback",
      Client: clientWith(password),
      keepAlive: true,
      keepAliveInitialDelayMillis: 30 * SECOND,
      allowExitOnIdle: true,
      types: {
        getTypeParser: (type: number) => PARSERS[type] ?? pg.types.getTypeParser(type),
      } as pg.CustomTypesConfig,
    });
    // A connection that drops is replaced. Whoever was using it hears through their own query.
    this.#pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
  }

  /**
   * Runs `work` between `begin` and a commit, and begins again through passing faults. Two of those
   * are thrown at once: that of a first connection, and that of a write's commit, which may have taken effect.
   */
  async transaction<T>(
    { begin, writes }: { begin: string; writes: boolean },
    work: (execute: Execute) => Promise<T>,
  ): Promise<T> {
    for (const backoff = new Backoff(this.#backoff); ; ) {
      let isInDoubt = false;
      try {
        return await this.#withConnection(async (execute) => {
          await execute(`${begin}; ${this.#limitSilence}`);
          const result = await work(execute);
          isInDoubt = writes;
          await execute("COMMIT");
          return result;
        });
      } catch (error) {
        if (isInDoubt || !this.#hasConnected) throw error;
        await backoff.after(error);
      }
    }
  }

  close(): void {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort(
      new RegistryError("REJECTED", `The database ${this.name} cannot be used: it has been closed.`),
    );
    this.#pool.end().catch(() => {});
  }

  /** `pg` throws at once, and not through its promise, if a file that the URL names cannot be read. */
  async #connect(): Promise<pg.PoolClient> {
    return this.#pool.connect();
  }

  async #withConnection<T>(use: (execute: Execute) => Promise<T>): Promise<T> {
    this.#closing.signal.throwIfAborted();
    const fail = (cause: unknown): never => {
      throw failureOf(cause, this.name);
    };
    const client = await this.#connect().catch(fail);
    this.#hasConnected = true;
    try {
      const result = await use(async (sql, parameters = []) => {
        const values = parameters.map((value) => (typeof value === "string" ? escapeText(value) : value));
        const { rows, rowCount } = await client.query(sql, values).catch(fail);
        return { rows, changed: rowCount ?? 0 };
      });
      client.release();
      return result;
    } catch (error) {
      // Dropping the connection rolls the transaction back, whatever state either is in.
      client.release(true);
      throw error;
    }
  }
}
