import { isPassing, messageOf, QueueError } from "../../ports/errors.js";
import type { ConsumeOptions, Queue, Verdict } from "../../ports/queue.js";
import { type Clock, type Log, silentLog } from "../../ports/runtime.js";
import type { CallOptions } from "../../ports/storage.js";
import { SECOND } from "../../shared/time.js";
import { nodeRuntime } from "../node/runtime.js";
import type { Connection } from "./connection.js";
import { connectionOf, type SqliteDatabase } from "./database.js";

const AFTER_A_THROW: Verdict = { action: "requeue", delayMs: SECOND };

/** Options of {@link SqliteQueue}. */
export interface SqliteQueueOptions {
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

/** A queue in a {@link SqliteDatabase}, for the processes of one host. */
export class SqliteQueue implements Queue {
  readonly #db: Connection;
  readonly #options: Required<SqliteQueueOptions>;
  readonly #sleepers = new Set<() => void>();

  constructor(database: SqliteDatabase, options: SqliteQueueOptions = {}) {
    const { clock = nodeRuntime, log = silentLog, pollMs = 250, holdMs = 30 * SECOND } = options;
    this.#db = connectionOf(database);
    this.#options = { clock, log, pollMs, holdMs };
  }

  async send(topic: string, body: string, options: CallOptions & { delayMs?: number } = {}): Promise<void> {
    options.signal?.throwIfAborted();
    try {
      const dueAt = this.#timeIn(options.delayMs ?? 0);
      this.#db.run("INSERT INTO messages (topic, body, due_at) VALUES (?, ?, ?)", [topic, body, dueAt]);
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
      const message = inHand.size < concurrency ? this.#orWarn(() => this.#take(topic)) : undefined;
      if (!message) {
        await this.#rest(signal);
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

  #take(topic: string): Message | undefined {
    const next = () =>
      this.#db.get<Message>(
        `SELECT id, body, deliveries + 1 AS deliveries FROM messages
         WHERE topic = ? AND due_at <= ? ORDER BY due_at, id LIMIT 1`,
        [topic, this.#timeIn(0)],
      );
    // An idle consumer takes no write lock.
    if (!next()) return undefined;
    return this.#db.write(() => {
      const message = next();
      if (!message) return undefined;
      const heldUntil = this.#timeIn(this.#options.holdMs);
      this.#db.run("UPDATE messages SET deliveries = deliveries + 1, due_at = ? WHERE id = ?", [
        heldUntil,
        message.id,
      ]);
      return message;
    });
  }

  async #deliver(
    { id, body, deliveries }: Message,
    handle: (body: string) => Promise<Verdict>,
  ): Promise<void> {
    const { clock, holdMs, log } = this.#options;
    const postpone = (ms: number): unknown =>
      this.#orWarn(() =>
        this.#db.run("UPDATE messages SET due_at = ? WHERE id = ? AND deliveries = ?", [
          this.#timeIn(ms),
          id,
          deliveries,
        ]),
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
    if (verdict.action === "requeue") postpone(verdict.delayMs);
    else
      this.#orWarn(() =>
        this.#db.run("DELETE FROM messages WHERE id = ? AND deliveries = ?", [id, deliveries]),
      );
  }

  /** A failure costs only time: the message comes back when its hold lapses. */
  #orWarn<T>(call: () => T): T | undefined {
    try {
      return call();
    } catch (err) {
      this.#options.log.warn({ err }, "The queue's database failed.");
      return undefined;
    }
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
    for (const wake of this.#sleepers) wake();
  }
}
