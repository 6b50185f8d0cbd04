// Takes a snapshot through its whole life while processes crash, pause and lose replies.
import { StorageError } from "@bagback/restore-core";
import { createSnapshots, SnapshotError } from "@bagback/restore-core/snapshot";
import { expect, test } from "vitest";
import { seededRandom } from "../simulation/simulation.js";
import { ACME, contentsOf, DAY, makeWorld, PROPERTIES, textOf } from "./world.js";

const FIRST_SEED = Number(process.env.SIMULATION_SEED ?? 1);
const SCHEDULES = Number(process.env.SIMULATION_SCHEDULES ?? 20);
const LEASE_MS = 1500;
const NEVER = new Promise(() => {});
const FILES = { a: "alpha", "a/b": "beta" };

class Simulation {
  /** The calls that change something. A crash anywhere else is the same as one after the last of them. */
  calls = [];
  struck = [];
  broken = [];
  /** What the depositor last wrote under each key. */
  deposited = { ...FILES };
  #dead = new Set();
  #pids = 0;
  #paused = [];

  constructor({ rules, clearBy = "lifecycle", faults = {}, deposits = {}, wakesEarly = false }) {
    this.wakesEarly = wakesEarly;
    this.world = makeWorld({ files: FILES, rules, clearBy, leaseMs: LEASE_MS, daysToExpireRestore: 1 });
    this.faults = faults;
    this.deposits = deposits;
    this.world.source.onRemoval = (key, text) => {
      const isOn = (node) => node.keys().some((path) => textOf(node, path) === text);
      if (key !== PROPERTIES && !Object.values(this.world.nodes).every(isOn))
        this.broken.push(`${key} was lost`);
    };
  }

  /** A worker process. `stopped` settles when it dies, or falls silent for longer than its lease. */
  #spawn() {
    const { options, clock } = this.world;
    const pid = ++this.#pids;
    const stopped = withResolvers();
    let awake;
    const strike = async (kind, name) => {
      if (kind) this.struck.push(`${kind} at ${name}`);
      if (kind === "crash") this.#dead.add(pid);
      if (kind === "pause" || kind === "long pause") {
        awake = new Promise((wake) =>
          kind === "pause" ? clock.setTimer(LEASE_MS * 1.5, wake) : this.#paused.push(wake),
        );
      }
      if (kind && kind !== "fail") stopped.resolve();
      await (this.#dead.has(pid) ? NEVER : awake);
      if (kind === "fail") throw new StorageError("UNAVAILABLE", `No reply to ${name}.`);
    };
    const gate = async (name, call) => {
      await strike();
      const turn = this.calls.push(name) - 1;
      if (this.deposits[turn]) await this.#deposit(this.deposits[turn], `written at ${turn}`);
      await strike(this.faults[turn]?.before, name);
      return call().finally(() => strike(this.faults[turn]?.after, name));
    };
    const gated = (service, label, ...methods) =>
      new Proxy(service, {
        get(_, name) {
          const value = service[name];
          if (typeof value !== "function") return value;
          return methods.includes(name)
            ? (...args) => gate(`${label}.${name}`, () => service[name](...args))
            : value.bind(service);
        },
      });
    const store = (backend) => gated(backend, backend.url(""), "write", "remove");
    const open = async (address) => {
      const { backend, guard, ...rest } = await options.spaces.open(address);
      return {
        ...rest,
        backend: store(backend),
        guard: guard && gated(guard, "guard", ...Object.keys(guard)),
      };
    };
    const snapshots = createSnapshots({
      ...options,
      runtime: {
        ...options.runtime,
        process: { host: "test", pid, scope: "" },
        hasEnded: (other) => this.#dead.has(other.pid),
        setTimer: (ms, callback) => clock.setTimer(ms, () => strike().then(callback)),
      },
      catalogue: gated(options.catalogue, "catalogue", "save", "changeItems", "addHistory"),
      spaces: { ...options.spaces, open },
      bridge: { backend: store(options.bridge.backend) },
      preservation: {
        nodes: Object.fromEntries(
          Object.entries(this.world.nodes).map(([name, node]) => [name, store(node)]),
        ),
      },
      state: store(options.state),
    });
    return { snapshots, stopped: stopped.promise };
  }

  /** As any user, whom the lock keeps out. */
  async #deposit(key, text) {
    await this.world.source.write(key, Buffer.from(text)).then(
      () => Object.assign(this.deposited, { [key]: text }),
      () => {},
    );
  }

  /** One new process after another, as a supervisor would start them, until the job has this status. */
  async #reach(status, kind, id) {
    const { snapshots, clock, source } = this.world;
    const [get, finish, restart] = ["get", "finish", "restart"].map((verb) => verb + kind);
    for (let turns = 0; turns < 30; turns++) {
      const job = await snapshots[get](id);
      if (job.status === status) return job;
      if (/^(ERROR|FAILED)/.test(job.status)) await snapshots[restart](id);
      const worker = this.#spawn();
      const work = worker.snapshots[finish](id).catch((error) => {
        if (!(error instanceof SnapshotError || error instanceof StorageError)) this.broken.push(error.stack);
      });
      const rested = await clock.runUntil(Promise.race([work, worker.stopped]));
      if (!rested || rested.status === status) continue;
      if (this.wakesEarly) await this.#wakeSleepers();
      await clock.advance(DAY);
      await source.applyLifecycle(clock.now());
    }
    throw new Error(`${id} never became ${status}.`);
  }

  async #wakeSleepers() {
    for (const wake of this.#paused.splice(0)) wake();
    await this.world.clock.advance(2 * LEASE_MS);
  }

  async run({ restore = true } = {}) {
    const { world } = this;
    const { snapshots, source, clock } = world;
    const { snapshotId: id } = await snapshots.create({
      host: ACME.host,
      spaceId: "photos",
      clearSource: true,
    });
    await this.#reach("SNAPSHOT_COMPLETE", "", id);
    this.snapshotCalls = this.calls.length;
    this.deposits = {};
    let back = {};
    if (restore) {
      const restoreId = await world.restore(id);
      await this.#reach("RESTORATION_COMPLETE", "Restoration", restoreId);
      back = contentsOf(world.space("back"));
      await this.#reach("RESTORATION_EXPIRED", "Restoration", restoreId);
    }
    await this.#wakeSleepers();
    await this.#wakeSleepers();
    await source.applyLifecycle(clock.now() + DAY);
    return { id, back, left: contentsOf(source), rules: source.locks.size + source.expiries.size };
  }
}

function withResolvers() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return { promise, resolve };
}

async function expectUnbroken(schedule, restore) {
  const sim = new Simulation(schedule);
  const { id, back, left, rules } = await sim.run({ restore });
  const { world } = sim;
  const outcome = {
    ...{ broken: sim.broken, left, rules, back },
    actions: await world.actions(id),
    mail: await world.subjects(),
    leftovers: [
      ...world.bridge.keys().filter((key) => !key.startsWith("x-snapshot-metadata/")),
      ...world.space("back").keys(),
    ],
  };
  const ofSnapshot = ["INITIATED", "STAGED", "BAGGED", "REPLICATED", "REPLICATED", "COMPLETED"].map(
    (name) => `SNAPSHOT_${name}`,
  );
  expect(outcome, sim.struck.join()).toEqual({
    ...{ broken: [], left: {}, rules: 0, leftovers: [] },
    back: restore ? { ...FILES, [PROPERTIES]: expect.any(String) } : {},
    actions: [
      ...ofSnapshot,
      ...(restore ? ["RESTORE_INITIATED", "RESTORE_COMPLETED", "RESTORE_EXPIRED"] : []),
    ],
    mail: [
      "Snapshot ready for preservation",
      "Snapshot complete",
      ...(restore ? ["Restore started", "Restore complete"] : []),
    ],
  });
  world.options.catalogue.close();
  return sim;
}

test("a crash after any one change makes no difference to a snapshot or its restore", async () => {
  const { calls, snapshotCalls } = await expectUnbroken({ rules: false }, true);
  expect([snapshotCalls > 40, calls.length > snapshotCalls + 30]).toEqual([true, true]);
  for (const call of calls.keys()) {
    const faults = { [call]: { after: "crash" } };
    expect((await expectUnbroken({ rules: false, faults }, call >= snapshotCalls)).struck).toHaveLength(1);
  }
});

test.each([
  ["crashes on either side of it", [{ before: "crash" }, { after: "crash" }]],
  ["wakes to make it after its successor has finished", [{ before: "long pause" }]],
])("no lock or rule is left by a worker that comes to a change of rules and %s", async (_, kinds) => {
  const { calls } = await expectUnbroken({ rules: true }, false);
  const ofRules = [...calls.keys()].filter((call) => calls[call].startsWith("guard."));
  expect(new Set(ofRules.map((call) => calls[call])).size).toBe(4);
  for (const call of ofRules) {
    for (const fault of kinds) {
      expect((await expectUnbroken({ rules: true, faults: { [call]: fault } }, false)).struck).toHaveLength(
        1,
      );
    }
  }
});

test(`${SCHEDULES} seeded schedules of faults and late deposits lose nothing`, {
  timeout: 1500 * SCHEDULES,
}, async () => {
  let faults = 0;
  for (let seed = FIRST_SEED; seed < FIRST_SEED + SCHEDULES; seed++) {
    const random = seededRandom(seed);
    const pick = (...choices) => choices[Math.floor(random() * choices.length)];
    const some = (count, make) =>
      Object.fromEntries(Array.from({ length: count }, () => [Math.floor(random() * 120), make()]));
    const sim = new Simulation({
      rules: random() < 0.6,
      wakesEarly: random() < 0.5,
      faults: some(5, () => ({ [pick("before", "after")]: pick("crash", "pause", "long pause", "fail") })),
      deposits: some(3, () => pick("a", "a/b", "new")),
      clearBy: pick("items", "lifecycle"),
    });
    const { back, left, rules } = await sim.run();
    const story = [`SIMULATION_SEED=${seed}`, ...sim.struck].join("\n");
    expect({ ...back, ...left }, story).toMatchObject(sim.deposited);
    expect({ broken: sim.broken, rules }, story).toEqual({ broken: [], rules: 0 });
    faults += sim.struck.length;
    sim.world.options.catalogue.close();
  }
  expect(faults).toBeGreaterThan(3 * SCHEDULES);
});
