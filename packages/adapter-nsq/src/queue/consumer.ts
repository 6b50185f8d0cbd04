import { setTimeout as sleep } from "node:timers/promises";
import type { Log, Verdict } from "@bagback/restore-core";
import type { Message } from "nsqjs";
import type { NsqdAddress } from "./http.js";
import type { NsqSecurity } from "./security.js";
import { Subscription } from "./subscription.js";

const RECONNECT_MS = 500;
const LOOKUP_MS = 5000;
const AFTER_THROW_MS = 1000;
// On stopping, the time for RDY 0 to reach every nsqd, so that no message is on its way when we hang up.
const DRAIN_MS = 50;

export interface ConsumerOptions {
  topic: string;
  channel: string;
  concurrency: number;
  messageTimeoutMs: number;
  security: NsqSecurity;
  signal: AbortSignal;
  log: Log | undefined;
  handle(body: string): Promise<Verdict>;
  /** Finds the nsqds to subscribe to. It calls `warn` for a problem that it could work around. */
  find(warn: (problem: string) => void): Promise<NsqdAddress[]>;
}

export const clampMs = (ms: number): number => Math.min(Math.max(Math.ceil(ms) || 0, 0), 2 ** 31 - 1);

/** Takes one topic's messages from every nsqd, and never more than it can start at once. */
export class Consumer {
  readonly #options: ConsumerOptions;
  /** By the nsqd's name. */
  readonly #subscriptions = new Map<string, Subscription>();
  /** By the nsqd's name and the message's id. */
  readonly #jobs = new Map<string, Promise<void>>();
  /** The nsqds that refused our message timeout as too long. We reconnect to them with their default. */
  readonly #refusedTimeout = new Set<string>();
  /** The warnings logged since the last successful connection, so that an outage does not flood the log. */
  readonly #warnings = new Set<string>();
  #lookUpAt = 0;

  constructor(options: ConsumerOptions) {
    this.#options = options;
  }

  get isConnected(): boolean {
    return [...this.#subscriptions.values()].some((subscription) => subscription.isOpen);
  }

  async run(): Promise<void> {
    const { signal } = this.#options;
    while (!signal.aborted) {
      if (this.#subscriptions.size === 0 || performance.now() >= this.#lookUpAt) await this.#connectAll();
      await sleep(RECONNECT_MS, undefined, { signal }).catch(() => {});
    }
    this.#askForMessages();
    await Promise.all([...this.#jobs.values(), sleep(DRAIN_MS)]);
    await Promise.all([...this.#subscriptions.values()].map((subscription) => subscription.close()));
  }

  async #connectAll(): Promise<void> {
    this.#lookUpAt = performance.now() + LOOKUP_MS;
    try {
      for (const address of await this.#options.find((problem) => this.#warn(problem))) {
        if (!this.#subscriptions.has(address.name))
          this.#subscriptions.set(address.name, this.#connect(address));
      }
    } catch (error) {
      this.#warn((error as Error).message);
    }
  }

  #connect(address: NsqdAddress): Subscription {
    const { topic, channel, messageTimeoutMs, security, log } = this.#options;
    const subscription: Subscription = new Subscription({
      address,
      security,
      topic,
      channel,
      messageTimeoutMs: this.#refusedTimeout.has(address.name) ? undefined : messageTimeoutMs,
      onOpen: () => {
        this.#warnings.clear();
        log?.info({ topic, channel, nsqd: address.name }, "Subscribed.");
        this.#askForMessages();
      },
      onMessage: (message) => this.#onMessage(address.name, subscription, message),
      onClose: (reason) => {
        this.#subscriptions.delete(address.name);
        if (reason.includes("msg timeout")) this.#refusedTimeout.add(address.name);
        else this.#warn(`No connection to nsqd at ${address.name}: ${reason}`);
      },
    });
    return subscription;
  }

  #freeSlots(): number {
    const { signal, concurrency } = this.#options;
    return signal.aborted ? 0 : concurrency - this.#jobs.size;
  }

  #askForMessages(): void {
    for (const subscription of this.#subscriptions.values()) subscription.allow(this.#freeSlots());
  }

  #onMessage(nsqd: string, subscription: Subscription, message: Message): void {
    const job = `${nsqd} ${message.id}`;
    // nsqd delivers a running job's message again after a timeout or a reconnection. Do not start it twice:
    // give the running job's verdict to the new delivery.
    const running = this.#jobs.has(job);
    if (!running && this.#freeSlots() === 0) {
      message.requeue(0, false);
      return;
    }
    subscription.inFlight.set(message.id, message);
    if (!running) {
      const done = this.#verdictOn(message).then((verdict) => {
        this.#jobs.delete(job);
        this.#sendVerdict(nsqd, message.id, verdict);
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

  /** Finishes or requeues a message. If its connection is gone, nsqd delivers it again after its timeout. */
  #sendVerdict(nsqd: string, id: string, verdict: Verdict): void {
    const inFlight = this.#subscriptions.get(nsqd)?.inFlight;
    const message = inFlight?.get(id);
    inFlight?.delete(id);
    if (verdict.action === "finish") message?.finish();
    else message?.requeue(clampMs(verdict.delayMs), false);
    this.#askForMessages();
  }

  #warn(problem: string): void {
    const { topic, log, signal } = this.#options;
    if (signal.aborted || this.#warnings.has(problem)) return;
    this.#warnings.add(problem);
    log?.warn({ topic }, problem);
  }
}
