import type { CallOptions } from "./storage.js";

/** What becomes of a message once it has been handled. */
export type Verdict = { action: "finish" } | { action: "requeue"; delayMs: number };

/** Options of {@link Queue.consume}. */
export interface ConsumeOptions {
  /** Stops the taking of new messages. */
  signal: AbortSignal;
  /** The most messages in hand at once. Default 1. */
  concurrency?: number;
}

/**
 * Wakes workers. A message may arrive twice, out of order, on two consumers at once or never, so
 * it holds no state. A delay longer than the queue can keep is shortened, never refused.
 * `queueContract` in `/testing` checks an implementation.
 */
export interface Queue {
  /** Adds a message, which waits for a consumer if there is none. Throws a {@link QueueError}. */
  send(topic: string, body: string, options?: CallOptions & { delayMs?: number }): Promise<void>;
  /**
   * Hands each message to one of the topic's consumers, and keeps it from the others while
   * `handle` runs, as long as the queue can. If `handle` throws, the message comes back later.
   * It outlasts outages of the queue. After `signal` aborts, it resolves once the messages in hand
   * have their verdicts.
   */
  consume(topic: string, handle: (body: string) => Promise<Verdict>, options: ConsumeOptions): Promise<void>;
}
