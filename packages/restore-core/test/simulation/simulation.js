// Runs one request through two workers and a sweeper, on a fake clock, under a schedule of faults.
import { createHash } from "node:crypto";
import { Invariants } from "./invariants.js";
import { SimulatedProcess, simulatedHashing } from "./process.js";

const [KiB, MINUTE, HOUR] = [1024, 60_000, 3_600_000];
const OBJECT = "example.edu/photos";
const KIND_OF_TOPIC = {
  restore_object: "bag",
  restore_file: "file",
  restore_glacier: "glacier",
  restore_segment: "segment",
};
const TOPIC_OF_KIND = Object.fromEntries(Object.entries(KIND_OF_TOPIC).map(([topic, kind]) => [kind, topic]));

const noise = (size) => createHash("shake128", { outputLength: size }).update(`${size}`).digest();
const FILES = {
  "bag-info.txt": Buffer.from("Source-Organization: Example\n"),
  "data/small": noise(200),
  "data/medium": noise(5 * KiB),
  "data/empty": noise(0),
  "data/huge": noise(17 * KiB),
};

export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

async function buildWorld({ testing }, clock, { handOver, cold, harm, earlierCopy, file }) {
  const { MemoryRegistry, MemoryStorage, seedObject } = testing;
  const [primary, replica, destination, state] = ["primary", "replica", "out", "state"].map(
    (name) =>
      new MemoryStorage({ name, clock, limits: { minBytes: 2 * KiB }, chunkBytes: KiB, thawMs: 4 * MINUTE }),
  );
  const registry = new MemoryRegistry({ clock, handOver });
  // With only md5 on record, the sha256 manifests can come from nothing but the bytes.
  const { object, files } = await seedObject({
    registry,
    stores: { primary, replica },
    identifier: OBJECT,
    files: FILES,
    algorithms: ["md5"],
  });

  const harmed = files.find(({ path }) => path === (file ?? harm?.path));
  const spoil = (store) => store.put(harmed.copies[0].key, Buffer.from(FILES[harmed.path]).fill(7, 9, 10));
  if (harm?.kind === "missing") await primary.remove(harmed.copies[0].key);
  if (harm?.kind === "altered" || harm?.kind === "all altered") spoil(primary);
  if (harm?.kind === "all altered") spoil(replica);
  if (harm?.kind === "no digest")
    registry.putObject(
      object,
      files.map((each) => (each === harmed ? { ...each, digests: {} } : each)),
    );
  for (const store of { all: [primary, replica], replica: [replica] }[cold] ?? []) {
    for (const key of store.keys()) store.freeze(key);
  }
  const key = file ? `${OBJECT}/${file}` : "photos.tar";
  if (earlierCopy) destination.put(key, "an earlier good copy");
  return { primary, replica, destination, state, registry, key };
}

class Simulation {
  ids = 0;
  calls = 0;
  chunks = 0;
  struck = [];
  sentParts = [];
  hashing = simulatedHashing();
  capacity = { parts: 2, reads: 3, memoryBytes: 2 * KiB };
  #pids = 0;
  #messages = 0;
  #inHand = new Set();

  constructor({ core }, clock, world, schedule, bytes) {
    Object.assign(this, {
      core,
      clock,
      world,
      schedule,
      random: seededRandom(schedule.seed),
      latencyMs: schedule.latencyMs ?? 0,
    });
    this.settings = {
      ...{
        partBytes: 6 * KiB,
        checkpointBytes: schedule.checkpointBytes ?? 6 * KiB,
        segmentBytes: schedule.segmented ? 8 * KiB : undefined,
      },
      ...{ leaseMs: MINUTE, thawPollMs: 3 * MINUTE, progressMs: 40_000 },
    };
    const flaw = ["all altered", "no digest"].find((kind) => kind === schedule.harm?.kind);
    const payload = Object.entries(FILES).flatMap(([path, content]) =>
      (schedule.file ? path === schedule.file : path.startsWith("data/")) ? [content] : [],
    );
    const mostHeld = this.capacity.memoryBytes + this.capacity.parts * KiB;
    this.invariants = new Invariants(this, { key: world.key, bytes, flaw, payload, mostHeld });
    this.processes = [this.#spawn(), this.#spawn()];
  }

  sleep = (ms) => new Promise((resolve) => this.clock.setTimer(ms, resolve));
  flipsNow = () => this.schedule.flips?.includes(this.chunks++);
  #spawn = () => new SimulatedProcess(this, ++this.#pids);
  #anyProcess = () => this.processes[Math.floor(this.random() * 2)];

  nextFault(process, name) {
    const fault = this.schedule.faults?.[this.calls];
    this.calls += 1;
    if (fault) this.struck.push(`${JSON.stringify(fault)} at ${name} in process ${process.pid}`);
    return fault;
  }

  /** A request that timed out reaches its server after all. */
  landLater(name, call) {
    if (name === "registry.save") this.invariants.strayWrites += 1;
    this.#messages += 1;
    this.sleep(3 * MINUTE * this.random())
      .then(call)
      .catch(() => {})
      .then(() => this.#messages--);
  }

  /** At the worst moment, once, every part ever sent lands again, so that its first version is the one that stays. */
  async replayParts() {
    if (!this.schedule.replay || this.replayed) return;
    this.replayed = true;
    for (const send of this.sentParts.toReversed()) await send().catch(() => {});
  }

  stop(process) {
    this.processes = this.processes.map((each) => (each === process ? this.#spawn() : each));
    process.suspend.abort();
  }

  kill(process) {
    process.dead = true;
    this.processes = this.processes.map((each) => (each === process ? this.#spawn() : each));
    for (const message of this.#inHand) {
      if (message.process !== process) continue;
      this.#inHand.delete(message);
      if (message.topic) this.send(message.topic, message.body, { delayMs: MINUTE / 2 });
    }
  }

  /** The queue loses, repeats and delays messages, each at the schedule's rate. */
  send(topic, body, { delayMs = 0 } = {}) {
    const unlucky = () => this.random() < (this.schedule.queueTrouble ?? 0);
    for (let copies = unlucky() ? 0 : unlucky() ? 2 : 1; copies > 0; copies--) {
      this.#messages += 1;
      this.clock.setTimer(delayMs + (unlucky() ? 5 * MINUTE * this.random() : 0), () => {
        this.#messages -= 1;
        this.#deliver({ topic, body, process: this.#anyProcess() });
      });
    }
  }

  async #deliver(message) {
    const { topic, body, process } = message;
    this.#inHand.add(message);
    const outcome = await process.worker.handle(KIND_OF_TOPIC[topic], body, {
      suspend: process.suspend.signal,
    });
    const verdict = this.core.verdictOf(outcome, this.clock.now());
    if (this.#inHand.delete(message) && verdict.action === "requeue") this.send(topic, body, verdict);
  }

  async #sweep() {
    const task = { process: this.#anyProcess() };
    this.#inHand.add(task);
    await task.process.worker.sweep().catch(() => {});
    this.#inHand.delete(task);
  }

  async save({ id, action, ...state }, read, decidedAt) {
    this.invariants.saving({ action, ...state }, read);
    if (this.clock.now() - decidedAt > this.settings.leaseMs) this.invariants.strayWrites += 1;
    await this.world.registry.updateItem(id, (current) => (current.action === action ? state : undefined));
  }

  async #items() {
    const items = await Promise.all(["1", "2", "3"].map((id) => this.world.registry.getItem(id)));
    return items.filter(Boolean);
  }

  async run() {
    const { file, cold, lateSaveMs } = this.schedule;
    const action = cold === "all" ? "glacier" : file ? "file" : "bag";
    const queuedAt = this.clock.now();
    const request = { action, objectIdentifier: OBJECT, fileIdentifier: file && `${OBJECT}/${file}` };
    const item = this.world.registry.addItem(lateSaveMs === undefined ? { ...request, queuedAt } : request);
    this.send(TOPIC_OF_KIND[action], item.id);
    if (lateSaveMs !== undefined) {
      await this.sleep(lateSaveMs);
      this.invariants.strayWrites += 1;
      await this.save({ ...item, queuedAt }, item, this.clock.now());
    }
    for (let minutes = 0; minutes < 180; minutes++) {
      await this.sleep(MINUTE);
      const busy = this.#messages > 0 || this.#inHand.size > 0;
      if (!busy && (await this.#items()).every(({ retry }) => !retry)) break;
      this.#sweep();
    }
    this.callsInRun = this.calls;
    this.schedule = {};
    // The first sweep may have to touch a record, which then lives for another day.
    for (const _ of [1, 2]) await this.sleep(25 * HOUR).then(() => this.#sweep());
    await this.invariants.checkEnd(await this.#items());
  }
}

/** Loads a build of restore-core, and returns a function that runs schedules on it. */
export async function simulator(dist) {
  const build = { core: await import(`${dist}/index.js`), testing: await import(`${dist}/testing/index.js`) };
  async function run(schedule, expectedBytes) {
    const clock = new build.testing.FakeClock();
    const sim = new Simulation(
      build,
      clock,
      await buildWorld(build, clock, schedule),
      schedule,
      expectedBytes,
    );
    await clock.runUntil(sim.run());
    return sim;
  }
  return async (schedule, unbrokenTar) => {
    const sim = await run(schedule, schedule.file ? FILES[schedule.file] : (unbrokenTar ?? Buffer.alloc(0)));
    const { invariants, struck, callsInRun: calls, world } = sim;
    return { broken: invariants.broken, struck, calls, delivered: world.destination.get(world.key) };
  };
}

/** Everything about a schedule follows from its seed. */
export function scheduleFor(seed) {
  const random = seededRandom(~seed);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const some = (most, make) => Array.from({ length: Math.floor(random() * (most + 1)) }, make);
  const file = pick(undefined, undefined, undefined, "data/huge");
  const cold = pick(undefined, undefined, undefined, "replica", "all");
  const segmented = !file && random() < 0.4;
  const span = (file ? 30 : segmented ? 150 : 55) + (cold === "all" ? 50 : 0);
  const fault = () => ({
    [pick("before", "after")]: pick("crash", "crash", "fail", "fail", "pause", "pause", "stop", "delay"),
  });
  const kind = pick(...Array(6), "missing", "altered", "altered", "all altered", "no digest");
  return {
    ...{ seed, file, cold, segmented, handOver: pick("follow-up", "same"), earlierCopy: random() < 0.5 },
    harm: kind && { kind, path: pick("bag-info.txt", "data/small", "data/medium", "data/huge") },
    checkpointBytes: pick(6 * KiB, 64 * KiB),
    replay: random() < 0.3,
    latencyMs: pick(0, 50, 5000),
    queueTrouble: pick(0, 0.1, 0.3),
    lateSaveMs: pick(undefined, undefined, 2000 * random()),
    flips: some(2, () => Math.floor(random() * 40)),
    faults: Object.fromEntries(
      [0, ...some(4)].map((_, nth) => [Math.floor(random() * span * (1 + nth / 3)), fault()]),
    ),
  };
}
