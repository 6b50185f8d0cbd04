// Runs one approved recovery through processes that crash, pause and lose replies, on a fake clock.
import { readBag } from "@bagback/bagit-stream/node";
import { StorageError } from "@bagback/restore-core";
import { SqliteRecoveryStore } from "@bagback/restore-core/archive";
import { createRecovery } from "@bagback/restore-core/recovery";
import { FakeClock, MemoryStorage } from "@bagback/restore-core/testing";
import { simulatedHashing } from "../simulation/process.js";
import { seededRandom } from "../simulation/simulation.js";
import { bagOf, digestsOf, hex, LETTER, nameOf, PIPELINE, pack, QUADS, UUID } from "./packages.js";

const [KiB, LEASE_MS] = [1024, 6000];
const NEVER = new Promise(() => {});
const PURPOSES = ["AS", "RP", "AR", "SS"];
const HARM = { [LETTER]: "Damaged", "data/objects/photo.raw": undefined, "data/stray": "x" };
const same = (a, b) => JSON.stringify(Object.entries(a).sort()) === JSON.stringify(Object.entries(b).sort());

class Simulation {
  clock = new FakeClock();
  store = new SqliteRecoveryStore(":memory:");
  state = new MemoryStorage();
  hashing = simulatedHashing();
  stores = Object.fromEntries(
    PURPOSES.map((name) => [name, new MemoryStorage({ name, limits: { minBytes: KiB } })]),
  );
  faults = {};
  calls = 0;
  ids = 0;
  posts = [];
  struck = [];
  broken = [];

  constructor(schedule) {
    this.schedule = schedule;
    this.name = nameOf(schedule.form);
    this.key = `${QUADS}/${this.name}`;
  }

  sleep = (ms) => new Promise((resolve) => this.clock.setTimer(ms, resolve));

  held(purpose, key = this.key) {
    const store = this.stores[purpose];
    const keys = store.keys().filter((each) => each === key || each.startsWith(`${key}/`));
    return Object.fromEntries(keys.map((each) => [each.slice(key.length + 1), hex(store.get(each))]));
  }

  async lay(purpose, key, objects) {
    const keyOf = (path) => (path ? `${key}/${path}` : key);
    for (const path of Object.keys(this.held(purpose, key))) await this.stores[purpose].remove(keyOf(path));
    for (const [path, content] of Object.entries(objects)) this.stores[purpose].put(keyOf(path), content);
  }

  backupOf(purpose) {
    const folder = this.stores.AR.keys()
      .find((key) => key.startsWith("backup/"))
      ?.split("/", 2)
      .join("/");
    return this.held("AR", `${folder}${purpose === "RP" ? "/replica-1" : ""}/${this.name}`);
  }

  require(holds, rule) {
    if (!holds) this.broken.push(rule);
  }

  /** Looks at storage after each call that may have changed it. */
  watch(purpose) {
    const now = this.held(purpose);
    const isKnown = ([path, digest]) => digest === this.old[path] || digest === this.new[path];
    this.require(Object.entries(now).every(isKnown), "Only old or proven bytes are ever stored.");
    this.require(
      same(now, this.old) || same(this.backupOf(purpose), this.old),
      "Nothing changes without a whole backup.",
    );
  }

  /** A process, every call of which passes a gate where faults strike. */
  spawn() {
    const { clock } = this;
    const self = { stop: new AbortController(), pausedUntil: 0 };
    self.died = new Promise((resolve) => (self.die = resolve));
    const awake = async () => {
      while (self.pausedUntil > clock.now()) await this.sleep(self.pausedUntil - clock.now());
      if (self.dead) await NEVER;
    };
    const strike = async (kind, name) => {
      if (kind) this.struck.push(`${kind} at ${name}`);
      if (kind === "crash") self.dead = true;
      if (kind === "stop") self.stop.abort();
      if (kind === "crash" || kind === "stop") self.die();
      if (kind === "pause") self.pausedUntil = clock.now() + 2 * LEASE_MS;
      await awake();
      if (kind === "deny" && name === "post") throw new Error("It answered 403.");
      if (kind === "fail" || kind === "deny")
        throw new StorageError(kind === "fail" ? "UNAVAILABLE" : "REJECTED", `No ${name}.`);
    };
    const gate = async (name, call) => {
      await awake();
      const fault = this.faults[this.calls++];
      await strike(fault?.before, name);
      const reply = await call();
      if (this.old && /^(AS|RP)\.(write|remove|complete)$/.test(name)) this.watch(name.slice(0, 2));
      await strike(fault?.after, name);
      return reply;
    };
    const gated = (service, label, methods) => {
      const calls = methods.map((method) => [
        method,
        (...args) => gate(`${label}.${method}`, () => service[method](...args)),
      ]);
      return new Proxy(Object.fromEntries(calls), {
        get: (own, key) => own[key] ?? service[key]?.bind?.(service) ?? service[key],
      });
    };
    // A read changes nothing, so a crash in it is one just before the next call that is gated.
    const backendOf = (store, label) =>
      Object.assign(
        gated(store, label, [...(this.schedule.gatesReads ? ["stat", "read"] : []), "write", "remove"]),
        {
          uploads: gated(store.uploads, label, ["begin", "writePart", "complete", "abort"]),
        },
      );
    const setTimer = (ms, callback) => {
      let cancelled = false;
      const cancel = clock.setTimer(ms, () => awake().then(() => cancelled || callback()));
      return () => {
        cancelled = true;
        cancel();
      };
    };
    const randomId = () => `00000000-0000-4000-8000-${String(++this.ids).padStart(12, "0")}`;
    const process = { host: "host", pid: ++this.ids, scope: "" };
    const locations = PURPOSES.map((purpose) => ({
      uuid: purpose,
      purpose,
      path: purpose,
      takesNew: true,
      backend: backendOf(this.stores[purpose], purpose),
    }));
    self.recovery = createRecovery({
      ...{ readBag, partBytes: 4 * KiB, leaseMs: LEASE_MS, locations: async () => locations },
      store: gated(this.store, "records", ["commit"]),
      state: backendOf(this.state, "state"),
      runtime: { hashing: this.hashing, now: clock.now, setTimer, randomId, process, hasEnded: () => false },
      post: (_, body) => gate("post", async () => void this.posts.push(body)),
    });
    return self;
  }

  async prepare() {
    const { form, missing } = this.schedule;
    const { recovery } = this.spawn();
    await this.lay("AR", this.name, await pack(form, bagOf()));
    await recovery.add({
      from: { backend: this.stores.AR, path: "AR" },
      name: this.name,
      pipeline: PIPELINE,
    });
    const [damaged, supplied] = [
      missing ? {} : await pack(form, { ...bagOf(), ...HARM }),
      await pack(form, bagOf({}, { date: "2024-01-01" })),
    ];
    for (const purpose of ["AS", "RP"]) await this.lay(purpose, this.key, damaged);
    await this.lay("AR", this.name, supplied);
    await recovery.setNotificationSettings({ url: "http://binder.invalid/" });
    await recovery.request({ package: UUID, pipeline: PIPELINE, reason: "", userId: 1, userEmail: "" });
    await recovery.approve(1, { reason: "Yes", admin: "admin" });
    Object.assign(this, {
      old: digestsOf(damaged),
      new: digestsOf(supplied),
      calls: 0,
      faults: this.schedule.faults ?? {},
    });
    this.recorded = (await recovery.getPackage(UUID)).checksum?.value;
  }

  /** Keeps one process running, and starts another whenever it dies. */
  async serve(ended) {
    while (!ended.aborted) {
      const { recovery, stop, died } = this.spawn();
      ended.addEventListener("abort", () => stop.abort());
      await Promise.race([recovery.run({ signal: stop.signal }), died]);
      // The operator takes the supplied copy away, so that the only way left may be back.
      if (this.schedule.withdraws) await this.lay("AR", this.name, {});
      if (this.schedule.checks && !ended.aborted) await this.checkAfterCrash();
    }
  }

  async checkAfterCrash() {
    await this.sleep(LEASE_MS);
    const { success } = await this.spawn().recovery.checkFixity(UUID);
    this.require(same(this.held("AS"), success ? this.new : this.old), "A check never sees half a package.");
  }

  async run() {
    await this.prepare();
    const end = new AbortController();
    const servers = Array.from({ length: this.schedule.processes ?? 1 }, () => this.serve(end.signal));
    const isOver = async () => (await this.store.outbox.list({ status: "delivered" })).length > 0;
    for (let rounds = 0; rounds < 100 && !(await isOver()); rounds++) await this.sleep(LEASE_MS / 2);
    this.faults = {};
    end.abort();
    await Promise.all(servers);
    await this.judge();
  }

  async judge() {
    const [request, held] = [await this.store.getRequest(1), await this.store.getPackage(UUID)];
    const isNew = request.status === "recovered";
    this.status = request.status;
    this.require(isNew || request.status === "failed", "The request is closed.");
    this.require(held.status === "UPLOADED" && held.openRequest === undefined, "The package is free again.");
    this.require(
      same(this.held("AS"), isNew ? this.new : this.old),
      "The stored copy is the old one or the new one.",
    );
    const isRepaired = isNew && request.warnings.every((text) => !text.includes("not repaired"));
    this.require(same(this.held("RP"), isRepaired ? this.new : this.old), "So is the replica.");
    const backup = this.backupOf("AS");
    const isDisowned = same(backup, {}) || request.failure?.includes("do not rely on it");
    this.require(same(backup, this.old) || (!isNew && isDisowned), "A backup is whole, absent or disowned.");
    if (this.schedule.form !== "folder") {
      const digest = isNew ? this.new[""] : this.recorded;
      const xml = Buffer.from(this.stores.SS.get(held.pointer.path)).toString();
      this.require(
        held.checksum.value === digest && xml.includes(digest),
        "The record and the pointer file agree with it.",
      );
      this.require(xml.split(">recovery<").length === (isNew ? 2 : 1), "The pointer file tells of it once.");
    }
    for (const { uploads } of Object.values(this.stores)) {
      for await (const { key } of uploads.list(""))
        this.require(false, `No upload stays open, as ${key} does.`);
    }
    const repeats = this.struck.filter((line) => line.endsWith("post")).length;
    const isTrue = this.posts.every(({ success }) => success === isNew);
    this.require(
      isTrue && this.posts.length >= 1 && this.posts.length <= 1 + repeats,
      "The receiver is told the truth, once.",
    );
    const events = await this.store.listEvents({ request: 1 });
    this.require(events.filter(({ type }) => type === "recovery").length === 1, "It ends once.");
  }
}

export async function simulate(schedule) {
  const sim = new Simulation(schedule);
  await sim.clock.runUntil(sim.run()).finally(() => sim.store.close());
  return { broken: [...new Set(sim.broken)], struck: sim.struck, calls: sim.calls, status: sim.status };
}

/** Everything about a schedule follows from its seed. */
export function scheduleFor(seed) {
  const random = seededRandom(seed);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  // A paused process can land the one write that it had begun, which a rollback cannot undo.
  const kinds = ["crash", "fail", "stop", pick("pause", "deny")];
  const fault = () => {
    const kind = pick(...kinds);
    return { [kind === "deny" ? "before" : pick("before", "after")]: kind };
  };
  const faults = Object.fromEntries([1, 2, 3, 4].map(() => [Math.floor(random() * 110), fault()]));
  return {
    seed,
    form: pick("folder", "tar"),
    missing: random() < 0.15,
    processes: 2,
    gatesReads: true,
    faults,
  };
}
