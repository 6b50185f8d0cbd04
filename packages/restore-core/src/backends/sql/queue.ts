import { isPassing, messageOf, QueueError } from "../../ports/errors.js";
import type { ConsumeOptions, Queue, Verdict } from "../../ports/queue.js";
import { type Clock, type Log, silentLog } from "../../ports/runtime.js";
import type { CallOptions } from "../../ports/storage.js";
import { SECOND } from "../../shared/time.js";
import { nodeRuntime } from "../node/runtime.js";
import type { Database, Queries } from "./database.js";
import { wholeText } from "./dialect.js";
import { first, run } from "./queries.js";
import { registryTables as tables } from "./schemas/registry.js";

const AFTER_A_THROW: Verdict = { action: "requeue", delayMs: SECOND };

/** Options of {@link SqlQueue}. */
export interface SqlQueueOptions {
  /** By default the real one. */
  clock?: Clock;
  log?: Log;
  /** The time between looks for messages from other processes. Default 250 ms. */
  pollMs?: number;
  /** How long a message stays with a consumer that has fallen silent. Default 30 seconds. */
  holdMs?: number;
}

interface Message {
  id: number;
  body: string;
  /** Tells this delivery from a later one, which a consumer that wakes late must not disturb. */
  deliveries: number;
}

/** A queue in a database, for every process that shares it. */
export class SqlQueue implements Queue {
  readonly #db: Database;
  readonly #options: Required<SqlQueueOptions>;
  readonly #sleepers = new Set<() => void>();
  #wakings = 0;

  constructor(database: Database, options: SqlQueueOptions = {}) {
    const { clock = nodeRuntime, log = silentLog, pollMs = 250, holdMs = 30 * SECOND } = options;
    this.#db = database;
    this.#options = { clock, log, pollMs, holdMs };
  }

  async send(topic: string, body: string, options: CallOptions & { delayMs?: number } = {}): Promise<void> {
    options.signal?.throwIfAborted();
    try {
      const dueAt = this.#timeIn(options.delayMs ?? 0);
      await this.#db.write("new message", () =>
        run(tables.insertInto("messages").values({ topic, body, due_at: dueAt })),
      );
    } catch (cause) {
      throw new QueueError(isPassing(cause) ? "UNAVAILABLE" : "REJECTED", messageOf(cause), { cause });
    }
    this.#wake();
  }

  async consume(
    topic: string,
    handle: (body: string) => Promise<Verdict>,
    { signal, concurrency = 1 }: ConsumeOptions,
  ): Promise<void> {
    const inHand = new Set<Promise<void>>();
    while (!signal.aborted) {
      const wakings = this.#wakings;
      const message = inHand.size < concurrency ? await this.#orWarn(this.#take(topic)) : undefined;
      if (!message) {
        // A message may have been sent, or the signal given, while the database was being asked.
        if (wakings === this.#wakings && !signal.aborted) await this.#rest(signal);
        continue;
      }
      const delivery = this.#deliver(message, handle).then(() => {
        inHand.delete(delivery);
        // Through a timer, so that a message requeued without delay cannot starve the event loop.
        this.#options.clock.setTimer(0, () => this.#wake());
      });
      inHand.add(delivery);
    }
    await Promise.all(inHand);
  }

  async #take(topic: string): Promise<Message | undefined> {
    const next = tables
      .selectFrom("messages")
      .select(["id", "deliveries", wholeText(this.#db.kind, "body").as("body")])
      .where("topic", "=", topic)
      .where("due_at", "<=", this.#timeIn(0))
      .orderBy("due_at")
      .orderBy("id")
      .limit(1);
    // An idle consumer takes no write lock.
    if (!(await this.#db.read(() => first(next)))) return undefined;
    const heldUntil = (): number => this.#timeIn(this.#options.holdMs);
    return this.#db.write(`topic ${topic}`, function* () {
      const message = yield* first(next);
      if (!message) return undefined;
      const deliveries = message.deliveries + 1;
      const taken = yield* run(
        tables.updateTable("messages").set({ deliveries, due_at: heldUntil() }).where("id", "=", message.id),
      );
      return taken > 0 ? { ...message, deliveries } : undefined;
    });
  }

  async #deliver(
    { id, body, deliveries }: Message,
    handle: (body: string) => Promise<Verdict>,
  ): Promise<void> {
    const { clock, holdMs, log } = this.#options;
    const ours = { id, deliveries };
    // In order, so that a late renewal cannot undo the verdict.
    let written: Promise<unknown> = Promise.resolve();
    const write = (queries: () => Queries<number>): Promise<unknown> => {
      written = written.then(() => this.#orWarn(this.#db.write(`message ${id}`, queries)));
      return written;
    };
    const postpone = (ms: number): Promise<unknown> =>
      write(() =>
        run(
          tables
            .updateTable("messages")
            .set({ due_at: this.#timeIn(ms) })
            .where((where) => where.and(ours)),
        ),
      );
    const renew = (): void => {
      postpone(holdMs);
      stopRenewing = clock.setTimer(holdMs / 3, renew);
    };
    let stopRenewing = clock.setTimer(holdMs / 3, renew);

    const verdict = await Promise.resolve(body)
      .then(handle)
      .catch((err) => {
        log.error({ err }, "A message's handler threw.");
        return AFTER_A_THROW;
      });
    stopRenewing();
    if (verdict.action === "requeue") await postpone(verdict.delayMs);
    else await write(() => run(tables.deleteFrom("messages").where((where) => where.and(ours))));
  }

  /** A failure costs only time: the message comes back when its hold lapses. */
  #orWarn<T>(call: Promise<T>): Promise<T | undefined> {
    return call.catch((err) => void this.#options.log.warn({ err }, "The queue's database failed."));
  }

  #timeIn(ms: number): number {
    return Math.min(Math.ceil(this.#options.clock.now() + ms), Number.MAX_SAFE_INTEGER);
  }

  #rest(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        signal.removeEventListener("abort", wake);
        this.#sleepers.delete(wake);
        resolve();
      };
      const cancel = this.#options.clock.setTimer(this.#options.pollMs, wake);
      signal.addEventListener("abort", wake);
      this.#sleepers.add(wake);
    });
  }

  #wake(): void {
    this.#wakings += 1;
    for (const wake of this.#sleepers) wake();
  }
}
