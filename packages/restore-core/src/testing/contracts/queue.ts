import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { nodeRuntime } from "../../backends/node/runtime.js";
import type { Queue, Verdict } from "../../ports/queue.js";
import type { Clock } from "../../ports/runtime.js";
import { DAY, SECOND, sleep } from "../../shared/time.js";
import type { FakeClock } from "../fake-clock.js";
import { type Checks, type ContractCase, gate, heedAbort, needs, type Subject, toCases } from "./cases.js";

const FINISH: Verdict = { action: "finish" };
const POLL_MS = 10;

/** An empty queue for one case of {@link queueContract}. */
export interface QueueSubject extends Subject {
  queue: Queue;
  /** The queue's clock, if it runs on a fake one. */
  clock?: FakeClock;
  /** The delay to try, and how long to watch for what must not happen. Default 200. */
  delayMs?: number;
  /** How long to wait for a message that is due, or that a failed handler gave back. Default 30 seconds. */
  patienceMs?: number;
  /** Takes the queue down and brings it back. Without it, the case about outages is skipped. */
  interrupt?(): unknown;
}

/** Runs consumers, and notes what reaches them. */
class Trial {
  readonly queue: Queue;
  readonly subject: QueueSubject;
  readonly topics: readonly [string, string];
  readonly delayMs: number;
  readonly clock: Clock;
  readonly seen: { body: string; at: number }[] = [];
  readonly held = gate();
  readonly #consumers: { stop(): Promise<void> }[] = [];

  constructor(subject: QueueSubject, topics: readonly [string, string]) {
    this.subject = subject;
    this.queue = subject.queue;
    this.topics = topics;
    this.delayMs = subject.delayMs ?? 200;
    this.clock = subject.clock ?? nodeRuntime;
  }

  bodies(): string[] {
    return this.seen.map(({ body }) => body).sort();
  }

  async send(...bodies: string[]): Promise<void> {
    for (const body of bodies) await this.queue.send(this.topics[0], body);
  }

  /** Finishes each message once the case has opened `held`. */
  readonly hold = (): Promise<Verdict> => this.held.opened.then(() => FINISH);

  consume(handle = async (): Promise<Verdict> => FINISH, concurrency?: number, topic = this.topics[0]) {
    const stopping = new AbortController();
    const note = (body: string): Promise<Verdict> => {
      this.seen.push({ body, at: this.clock.now() });
      return handle();
    };
    const running = this.queue.consume(topic, note, { signal: stopping.signal, concurrency });
    const consumer = {
      hasEnded: false,
      stop(): Promise<void> {
        stopping.abort();
        return running;
      },
    };
    const mark = (): void => {
      consumer.hasEnded = true;
    };
    running.then(mark, mark);
    this.#consumers.push(consumer);
    return consumer;
  }

  pause(ms = this.delayMs): Promise<void> {
    return this.subject.clock?.advance(ms) ?? sleep(this.clock, ms);
  }

  async arrivals(count: number): Promise<void> {
    const deadline = this.clock.now() + (this.subject.patienceMs ?? 30 * SECOND);
    while (this.seen.length < count) {
      assert.ok(this.clock.now() < deadline, `Only ${this.seen.length} of ${count} messages arrived.`);
      await this.pause(POLL_MS);
    }
  }

  /** Waits for these messages, and then a while longer to see that no other comes. */
  async expectOnly(...bodies: string[]): Promise<void> {
    await this.arrivals(bodies.length);
    await this.pause();
    assert.deepEqual(this.bodies(), bodies.sort());
  }

  assertDelayed(index: number, since: number | undefined): void {
    const waited = Number(this.seen[index]?.at) - Number(since);
    assert.ok(waited >= this.delayMs - POLL_MS, `It came after ${waited} ms, not ${this.delayMs}.`);
  }

  async dispose(): Promise<void> {
    this.held.open();
    try {
      await Promise.all(this.#consumers.map((consumer) => consumer.stop()));
    } finally {
      await this.subject.dispose?.();
    }
  }
}

const checks: Checks<Trial> = {
  async "a message waits for a consumer, arrives as sent, and is gone once finished"(trial) {
    const bodies = ["17", "17", ' {"name": "Núñez 日本 🎒 + 100%"}\n'];
    await trial.send(...bodies);
    const first = trial.consume();
    await trial.arrivals(bodies.length);
    await first.stop();
    trial.consume();
    await trial.expectOnly(...bodies);
  },

  async "topics are kept apart"(trial) {
    trial.consume();
    await trial.queue.send(trial.topics[1], "other");
    await trial.send("mine");
    await trial.expectOnly("mine");
    trial.consume(undefined, 1, trial.topics[1]);
    await trial.arrivals(2);
  },

  async "a delayed message waits"(trial) {
    trial.consume();
    const sentAt = trial.clock.now();
    await trial.queue.send(trial.topics[0], "later", { delayMs: trial.delayMs + 0.5 });
    await trial.arrivals(1);
    trial.assertDelayed(0, sentAt);
  },

  async "a requeued message comes back after its delay"(trial) {
    await trial.send("again");
    trial.consume(async () =>
      trial.seen.length > 1 ? FINISH : { action: "requeue", delayMs: trial.delayMs + 0.5 },
    );
    await trial.expectOnly("again", "again");
    trial.assertDelayed(1, trial.seen[0]?.at);
  },

  async "a delay longer than the queue can keep is not refused"(trial) {
    await trial.queue.send(trial.topics[0], "distant", { delayMs: 400 * DAY });
    await trial.send("put off");
    trial.consume(async () => (trial.seen.length > 1 ? FINISH : { action: "requeue", delayMs: 400 * DAY }));
    await trial.arrivals(1);
    await trial.send("next");
    await trial.expectOnly("put off", "next");
  },

  async "a message whose handler throws comes back"(trial) {
    await trial.send("fragile");
    trial.consume(async () =>
      trial.seen.length > 1 ? FINISH : Promise.reject(new Error("The handler failed.")),
    );
    await trial.arrivals(2);
    assert.deepEqual(trial.bodies(), ["fragile", "fragile"]);
  },

  async "a message in hand is kept from the other consumers"(trial) {
    trial.consume(trial.hold, 2);
    trial.consume(trial.hold, 2);
    await trial.send("one");
    await trial.expectOnly("one");
  },

  async "a consumer has one message in hand by default"(trial) {
    await trial.send("same", "same");
    trial.consume(trial.hold);
    await trial.expectOnly("same");
    trial.held.open();
    await trial.arrivals(2);
  },

  async "a consumer has as many in hand as its concurrency allows"(trial) {
    await trial.send(...Array(5).fill("same"));
    trial.consume(trial.hold, 3);
    await trial.expectOnly("same", "same", "same");
    trial.held.open();
    await trial.arrivals(5);
  },

  async "a stopped consumer takes no more, and waits for the verdicts in hand"(trial) {
    await trial.send("in hand");
    const consumer = trial.consume(trial.hold, 2);
    await trial.arrivals(1);
    const stopped = consumer.stop();
    await trial.pause();
    await trial.send("after");
    await trial.expectOnly("in hand");
    assert.ok(!consumer.hasEnded, "It resolved with a message in hand.");
    trial.held.open();
    await stopped;
    trial.consume();
    await trial.expectOnly("in hand", "after");
  },

  async "an aborted signal stops a send, and a consumer before it starts"(trial) {
    const [topic] = trial.topics;
    await heedAbort({ send: (options) => trial.queue.send(topic, "never", options) });
    await trial.send("kept");
    await trial.queue.consume(topic, async () => FINISH, { signal: AbortSignal.abort() });
    trial.consume();
    await trial.expectOnly("kept");
  },

  async "a consumer outlasts an outage"(trial) {
    const interrupt = needs(trial.subject.interrupt, "interrupt");
    const consumer = trial.consume();
    await trial.send("before");
    await trial.expectOnly("before");
    await interrupt();
    await trial.send("after");
    while (!trial.bodies().includes("after")) await trial.arrivals(trial.seen.length + 1);
    assert.ok(!consumer.hasEnded, "The consumer gave up.");
  },
};

/**
 * The checks that every {@link Queue} must pass while it is healthy. `make` gives a queue for each,
 * and is told the two new topics that the case will use.
 */
export function queueContract(
  make: (plan: { topics: readonly string[] }) => Queue | QueueSubject | Promise<Queue | QueueSubject>,
): ContractCase[] {
  return toCases(checks, async () => {
    const name = `contract_${randomBytes(6).toString("hex")}`;
    const topics = [`${name}_a`, `${name}_b`] as const;
    const made = await make({ topics });
    return new Trial("consume" in made ? { queue: made } : made, topics);
  });
}
