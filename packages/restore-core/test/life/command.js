// One command, in a process of its own. Every call to a store or a database passes `call`, where its fault strikes.

const NEVER = new Promise(() => {});
const SECOND = 1000;
const MOST_CALLS = 10_000;

export class Command {
  /** The content of every object that it has opened. */
  hasRead = new Set();
  hasEnded = false;
  #life;
  #fault;
  #calls = 0;
  #matched = 0;
  #frozen;
  #wake;
  #cutOffFrom;
  #stall;

  /**
   * `step.fault` strikes the call with the index `at`, among those that match `on`:
   * - `crash` kills the process before the call, `crash after` after it, and `crash during` while it is on its way
   * - `lost reply` fails a call that took effect, and `late` one that takes effect later
   * - `cut off` is `late`, and fails every further call to that store or database
   * - `freeze` stops the process, timers and all, until it is woken to make the call
   */
  constructor(life, folder, step) {
    this.#life = life;
    this.#fault = step.fault;
    this.folder = folder;
    this.step = step;
    this.pid = life.commands.push(this);
    this.actor = `command ${this.pid}`;
    this.startedAt = life.tick();
    this.mayOwn = folder.mayOwn;
    /** Settles once it has ended, crashed or frozen. */
    this.stalled = new Promise((resolve) => (this.#stall = resolve));
    const runtime = {
      hashing: life.hashing,
      process: { host: "host", pid: this.pid, scope: "" },
      now: life.clock.now,
      randomId: life.randomId,
      hasEnded: ({ pid }) => life.settings.seesProcesses && life.commands[pid - 1].hasEnded,
      setTimer: (ms, callback) => this.#setTimer(ms, callback),
    };
    this.host = { runtime, log: life.product.silentLog, tuning: { patienceMs: 1 } };
  }

  get isFrozen() {
    return this.#frozen !== undefined && !this.hasEnded;
  }

  end() {
    this.hasEnded = true;
    this.#stall();
  }

  wake() {
    this.stalled = new Promise((resolve) => (this.#stall = resolve));
    this.#frozen = undefined;
    this.#wake();
  }

  /** The tables of this schema in the command's folder. */
  database(schema) {
    const call = (method, queries) =>
      this.call({ service: "database", method, key: schema.name }, () =>
        this.folder.database(schema)[method](queries),
      );
    return {
      kind: "sqlite",
      read: (queries) => call("read", queries),
      write: (_lock, queries) => call("write", queries),
    };
  }

  async call({ service, method, key, isChange }, make) {
    const life = this.#life;
    const name = `${service} ${method} ${key}`;
    if (++this.#calls === MOST_CALLS) {
      life.fail("Progress", `${this.actor} goes round and round, and is now at ${name}.`);
      this.end();
    }
    await life.interleave();
    await this.#awake();
    if (this.#cutOffFrom === service) throw this.#noReply(service);
    const kind = this.#faultAt(name);
    if (!kind) return this.#replied(make());
    life.note(`${this.actor}: ${kind} at ${name}`);
    life.reach(kind);
    if (kind === "freeze") {
      this.#frozen = new Promise((resolve) => (this.#wake = resolve));
      this.#stall();
      await this.#awake();
      return this.#replied(make());
    }
    if (kind === "crash after" || kind === "lost reply") await make().catch(() => {});
    else if (kind !== "crash" && isChange) life.onTheirWay.push(make);
    if (kind === "cut off") this.#cutOffFrom = service;
    if (kind.startsWith("crash")) this.end();
    await this.#awake();
    throw this.#noReply(service);
  }

  #faultAt(name) {
    if (!this.#fault || !new RegExp(this.#fault.on ?? "").test(name)) return undefined;
    if (this.#matched++ < (this.#fault.at ?? 0)) return undefined;
    const { kind } = this.#fault;
    this.#fault = undefined;
    return kind;
  }

  /** Faults are over. */
  spare() {
    this.#fault = undefined;
  }

  #replied(reply) {
    return reply.finally(() => this.#awake());
  }

  #awake() {
    return this.hasEnded ? NEVER : this.#frozen?.then(() => this.#awake());
  }

  #noReply(service) {
    const { RegistryError, StorageError } = this.#life.product;
    return new (service === "database" ? RegistryError : StorageError)(
      "UNAVAILABLE",
      `No reply from ${service}.`,
    );
  }

  // Every short wait is made the same. Polling then costs little, and a seed does not depend on the
  // product's jitter, which carries over from one life to the next.
  #setTimer(ms, callback) {
    let isCancelled = false;
    const cancel = this.#life.clock.setTimer(ms < SECOND ? 20 * SECOND : ms, async () => {
      await this.#awake();
      if (!isCancelled) callback();
    });
    return () => {
      isCancelled = true;
      cancel();
    };
  }
}
