import { setTimeout as sleep } from "node:timers/promises";
import type { Log, Verdict } from "@bagback/restore-core";
import type { Message } from "nsqjs";
import type { NsqdAddress } from "./http.js";
import { Link } from "./link.js";

const RECONNECT_MS = 500;
const LOOKUP_MS = 5000;
const AFTER_THROW_MS = 1000;
// Time enough for the last RDY to reach every nsqd, after which no more are sent than were asked for.
const QUIET_MS = 50;

export interface ConsumerOptions {
  topic: string;
  channel: string;
  concurrency: number;
  messageTimeoutMs: number;
  signal: AbortSignal;
  log: Log | undefined;
  handle(body: string): Promise<Verdict>;
  /** The nsqds to subscribe to. `complain` hears of a fault that it has worked around. */
  find(complain: (trouble: string) => void): Promise<NsqdAddress[]>;
}

export const wholeMs = (ms: number): number => Math.min(Math.max(Math.ceil(ms) || 0, 0), 2 ** 31 - 1);

/** Takes one topic's messages from every nsqd, and never more than it can start at once. */
export class Consumer {
  readonly #options: ConsumerOptions;
  /** By the nsqd's name. */
  readonly #links = new Map<string, Link>();
  /** By the nsqd's name and the message's id. */
  readonly #jobs = new Map<string, Promise<void>>();
  /** The nsqds whose longest message timeout is shorter than the one we ask for. */
  readonly #strict = new Set<string>();
  /** Each is logged once for as long as it lasts. */
  readonly #troubles = new Set<string>();
  #lookUpAt = 0;

  constructor(options: ConsumerOptions) {
    this.#options = options;
  }

  get isConnected(): boolean {
    return [...this.#links.values()].some((link) => link.isOpen);
  }

  async run(): Promise<void> {
    const { signal } = this.#options;
    while (!signal.aborted) {
      if (this.#links.size === 0 || performance.now() >= this.#lookUpAt) await this.#connectAll();
      await sleep(RECONNECT_MS, undefined, { signal }).catch(() => {});
    }
    this.#askForMessages();
    await Promise.all([...this.#jobs.values(), sleep(QUIET_MS)]);
    await Promise.all([...this.#links.values()].map((link) => link.close()));
  }

  async #connectAll(): Promise<void> {
    this.#lookUpAt = performance.now() + LOOKUP_MS;
    try {
      for (const address of await this.#options.find((trouble) => this.#complain(trouble))) {
        if (!this.#links.has(address.name)) this.#links.set(address.name, this.#connect(address));
      }
    } catch (error) {
      this.#complain((error as Error).message);
    }
  }

  #connect(address: NsqdAddress): Link {
    const { topic, channel, messageTimeoutMs, log } = this.#options;
    const link: Link = new Link({
      address,
      topic,
      channel,
      messageTimeoutMs: this.#strict.has(address.name) ? undefined : messageTimeoutMs,
      onOpen: () => {
        this.#troubles.clear();
        log?.info({ topic, channel, nsqd: address.name }, "Subscribed.");
        this.#askForMessages();
      },
      onMessage: (message) => this.#take(address.name, link, message),
      onClose: (reason) => {
        this.#links.delete(address.name);
        if (reason.includes("msg timeout")) this.#strict.add(address.name);
        else this.#complain(`No connection to nsqd at ${address.name}: ${reason}`);
      },
    });
    return link;
  }

  #room(): number {
    const { signal, concurrency } = this.#options;
    return signal.aborted ? 0 : concurrency - this.#jobs.size;
  }

  #askForMessages(): void {
    for (const link of this.#links.values()) link.allow(this.#room());
  }

  #take(nsqd: string, link: Link, message: Message): void {
    const job = `${nsqd} ${message.id}`;
    // A job outlasts nsqd's longest timeout or a reconnection: the new delivery takes the old one's place.
    const running = this.#jobs.has(job);
    if (!running && this.#room() === 0) {
      message.requeue(0, false);
      return;
    }
    link.held.set(message.id, message);
    if (!running) {
      const done = this.#verdictOn(message).then((verdict) => {
        this.#jobs.delete(job);
        this.#answer(nsqd, message.id, verdict);
      });
      this.#jobs.set(job, done);
    }
    this.#askForMessages();
  }

  async #verdictOn(message: Message): Promise<Verdict> {
    const { handle, topic, log } = this.#options;
    try {
      return await handle(message.body.toString());
    } catch (err) {
      log?.error({ topic, err }, "A message's handler threw, so it goes back.");
      return { action: "requeue", delayMs: AFTER_THROW_MS };
    }
  }

  /** If the link that held the message is gone, nsqd delivers it again after its timeout. */
  #answer(nsqd: string, id: string, verdict: Verdict): void {
    const held = this.#links.get(nsqd)?.held;
    const message = held?.get(id);
    held?.delete(id);
    if (verdict.action === "finish") message?.finish();
    else message?.requeue(wholeMs(verdict.delayMs), false);
    this.#askForMessages();
  }

  #complain(trouble: string): void {
    const { topic, log, signal } = this.#options;
    if (signal.aborted || this.#troubles.has(trouble)) return;
    this.#troubles.add(trouble);
    log?.warn({ topic }, trouble);
  }
}
