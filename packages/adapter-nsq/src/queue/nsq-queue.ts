// The Queue port on NSQ. `send` publishes over nsqd's HTTP port (http.ts), or with TLS or AUTH (security.ts)
// over its TCP port (producer.ts). `consume` finds every nsqd, keeps a TCP subscription to each
// (subscription.ts), and asks for only as many messages as it can start (consumer.ts). A message is touched
// while its handler runs, then finished or requeued as the verdict says.
import {
  type CallOptions,
  type ConsumeOptions,
  type Log,
  type Queue,
  QueueError,
  type Verdict,
} from "@bagback/restore-core";
import { Consumer, clampMs } from "./consumer.js";
import { httpUrl, type NsqdAddress, nodeAt, nodesOf, publish } from "./http.js";
import { publishOverTcp } from "./producer.js";
import type { NsqSecurity } from "./security.js";

/** Options of {@link NsqQueue}. An address is a URL, or a bare `host:port`. */
export interface NsqQueueOptions extends NsqSecurity {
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
export const defaultChannel = (topic: string): string => `${topic.slice(0, 52)}_worker_chan`;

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
    const message = { topic, body, delayMs: clampMs(options.delayMs ?? 0) };
    const { nsqd, tls, authSecret } = this.#options;
    if (!tls && !authSecret) return publish(httpUrl(nsqd), message, options.signal);
    const secured = { tls, authSecret, signal: options.signal };
    await publishOverTcp(await nodeAt(httpUrl(nsqd), secured), message, secured);
  }

  async consume(
    topic: string,
    handle: (body: string) => Promise<Verdict>,
    { signal, concurrency = 1 }: ConsumeOptions,
  ): Promise<void> {
    const { channels = {}, messageTimeoutMs = 15_000, tls, authSecret, log } = this.#options;
    const channel = new Map(Object.entries(channels)).get(topic) ?? defaultChannel(topic);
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
      security: { tls, authSecret },
      // nsqd refuses a timeout of under a second.
      messageTimeoutMs: Math.max(clampMs(messageTimeoutMs), 1000),
      find: (warn) => this.#find(signal, warn),
    });
    this.#consumers.add(consumer);
    await consumer.run().finally(() => this.#consumers.delete(consumer));
  }

  // Returns every nsqd, even those without the topic. Subscribing creates it, so its first message need not
  // wait for lookupd to hear of it.
  async #find(signal: AbortSignal, warn: (problem: string) => void): Promise<NsqdAddress[]> {
    const { nsqd, lookupds = [], tls } = this.#options;
    const options = { tls, signal };
    const nodes: NsqdAddress[] = [];
    for (const answer of await Promise.allSettled(lookupds.map((url) => nodesOf(httpUrl(url), options)))) {
      if (answer.status === "fulfilled") nodes.push(...answer.value);
      else warn(answer.reason.message);
    }
    return nodes.length > 0 ? nodes : [await nodeAt(httpUrl(nsqd), options)];
  }
}
