import {
  type CallOptions,
  type ConsumeOptions,
  type Log,
  type Queue,
  QueueError,
  type Verdict,
} from "@bagback/restore-core";
import { Consumer, wholeMs } from "./consumer.js";
import { httpUrl, type NsqdAddress, nodeAt, nodesOf, publish } from "./http.js";

/** Options of {@link NsqQueue}. An address is a URL, or a bare `host:port`. */
export interface NsqQueueOptions {
  /** The HTTP address of the nsqd to publish to. It is also consumed from when no lookupd names any. */
  nsqd: string;
  /** The HTTP addresses of the nsqlookupds that know the nsqds to consume from. */
  lookupds?: readonly string[];
  /** The channel for each topic. Default `<topic>_worker_chan`. Consumers share work only within a channel. */
  channels?: Readonly<Record<string, string>>;
  /** How soon a message comes back if its consumer dies. A live one keeps renewing it. Default 15 seconds. */
  messageTimeoutMs?: number;
  log?: Log;
}

export const NAME_RULE = "1 to 64 letters, digits, dots, dashes or underscores";
export const isNsqName = (name: string): boolean => /^[\w.-]{1,64}$/.test(name);
export const usualChannel = (topic: string): string => `${topic.slice(0, 52)}_worker_chan`;

function requireName(name: string): void {
  if (!isNsqName(name)) throw new QueueError("REJECTED", `${JSON.stringify(name)} is not ${NAME_RULE}.`);
}

/** A queue on NSQ. It holds connections only while `consume` runs, so there is nothing to close. */
export class NsqQueue implements Queue {
  readonly #options: NsqQueueOptions;
  readonly #consumers = new Set<Consumer>();

  constructor(options: NsqQueueOptions) {
    this.#options = options;
  }

  /** Whether every running `consume` has a connection to some nsqd. */
  get isConnected(): boolean {
    return [...this.#consumers].every((consumer) => consumer.isConnected);
  }

  async send(topic: string, body: string, options: CallOptions & { delayMs?: number } = {}): Promise<void> {
    requireName(topic);
    const message = { topic, body, delayMs: wholeMs(options.delayMs ?? 0) };
    await publish(httpUrl(this.#options.nsqd), message, options.signal);
  }

  async consume(
    topic: string,
    handle: (body: string) => Promise<Verdict>,
    { signal, concurrency = 1 }: ConsumeOptions,
  ): Promise<void> {
    const { channels = {}, messageTimeoutMs = 15_000, log } = this.#options;
    const channel = new Map(Object.entries(channels)).get(topic) ?? usualChannel(topic);
    requireName(topic);
    requireName(channel);
    if (!Number.isInteger(concurrency) || concurrency < 1) {
      throw new QueueError("REJECTED", `concurrency must be a whole number above zero, not ${concurrency}.`);
    }
    const consumer = new Consumer({
      topic,
      channel,
      handle,
      signal,
      concurrency,
      log,
      // nsqd takes nothing shorter.
      messageTimeoutMs: Math.max(wholeMs(messageTimeoutMs), 1000),
      find: (complain) => this.#find(signal, complain),
    });
    this.#consumers.add(consumer);
    await consumer.run().finally(() => this.#consumers.delete(consumer));
  }

  // Subscribing makes the topic, so its first message need not wait for lookupd to hear of it.
  async #find(signal: AbortSignal, complain: (trouble: string) => void): Promise<NsqdAddress[]> {
    const { nsqd, lookupds = [] } = this.#options;
    const nodes: NsqdAddress[] = [];
    for (const answer of await Promise.allSettled(lookupds.map((url) => nodesOf(httpUrl(url), signal)))) {
      if (answer.status === "fulfilled") nodes.push(...answer.value);
      else complain(answer.reason.message);
    }
    return nodes.length > 0 ? nodes : [await nodeAt(httpUrl(nsqd), signal)];
  }
}
