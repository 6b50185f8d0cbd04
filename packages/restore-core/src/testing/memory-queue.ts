import { nodeRuntime } from "../backends/node/runtime.js";
import type { ConsumeOptions, Queue, Verdict } from "../ports/queue.js";
import type { Clock } from "../ports/runtime.js";
import type { CallOptions } from "../ports/storage.js";
import { SECOND } from "../shared/time.js";

const AFTER_A_THROW: Verdict = { action: "requeue", delayMs: SECOND };

interface Message {
  body: string;
  dueAt: number;
  inHand: boolean;
}

interface Consumer {
  handle(body: string): Promise<Verdict>;
  room: number;
  /** Called after each verdict. */
  settled(): void;
}

interface Topic {
  messages: Set<Message>;
  /** Whoever has waited longest comes first. */
  consumers: Set<Consumer>;
  cancelTimer?: () => void;
}

/** A queue in memory. It sets a timer only while a consumer waits for a delayed message. */
export class MemoryQueue implements Queue {
  readonly #clock: Clock;
  readonly #topics = new Map<string, Topic>();

  /** The clock is by default the real one. */
  constructor({ clock = nodeRuntime }: { clock?: Clock } = {}) {
    this.#clock = clock;
  }

  /** The bodies of a topic's unfinished messages: waiting, delayed or in hand. */
  pending(topic: string): string[] {
    return Array.from(this.#topic(topic).messages, ({ body }) => body);
  }

  async send(name: string, body: string, options: CallOptions & { delayMs?: number } = {}): Promise<void> {
    options.signal?.throwIfAborted();
    const topic = this.#topic(name);
    topic.messages.add({ body, dueAt: this.#clock.now() + (options.delayMs ?? 0), inHand: false });
    this.#dispatch(topic);
  }

  async consume(
    name: string,
    handle: (body: string) => Promise<Verdict>,
    { signal, concurrency = 1 }: ConsumeOptions,
  ): Promise<void> {
    if (signal.aborted) return;
    const topic = this.#topic(name);
    await new Promise<void>((resolve) => {
      const settled = (): void => {
        if (signal.aborted && consumer.room === concurrency) resolve();
      };
      const consumer: Consumer = { handle, room: concurrency, settled };
      const stop = (): void => {
        topic.consumers.delete(consumer);
        this.#dispatch(topic);
        settled();
      };
      signal.addEventListener("abort", stop, { once: true });
      topic.consumers.add(consumer);
      this.#dispatch(topic);
    });
  }

  #topic(name: string): Topic {
    const topic = this.#topics.get(name) ?? { messages: new Set(), consumers: new Set() };
    this.#topics.set(name, topic);
    return topic;
  }

  #dispatch(topic: Topic): void {
    topic.cancelTimer?.();
    const now = this.#clock.now();
    let nextDueAt = Infinity;
    for (const message of topic.messages) {
      const consumer = [...topic.consumers].find(({ room }) => room > 0);
      if (!consumer) return;
      if (message.inHand) continue;
      if (message.dueAt > now) nextDueAt = Math.min(nextDueAt, message.dueAt);
      else void this.#deliver(topic, message, consumer);
    }
    if (nextDueAt < Infinity) {
      topic.cancelTimer = this.#clock.setTimer(nextDueAt - now, () => this.#dispatch(topic));
    }
  }

  async #deliver(topic: Topic, message: Message, consumer: Consumer): Promise<void> {
    message.inHand = true;
    consumer.room -= 1;
    topic.consumers.delete(consumer);
    topic.consumers.add(consumer);
    const verdict = await Promise.resolve(message.body)
      .then(consumer.handle)
      .catch(() => AFTER_A_THROW);
    topic.messages.delete(message);
    if (verdict.action === "requeue") {
      topic.messages.add({ body: message.body, dueAt: this.#clock.now() + verdict.delayMs, inHand: false });
    }
    consumer.room += 1;
    this.#dispatch(topic);
    consumer.settled();
  }
}
