// The commands on one Archivematica package. A recovery may destroy no last copy of what was stored, damaged or not.
import { readBag } from "@bagback/bagit-stream/node";
import { bagOf, nameOf, PIPELINE, pack, QUADS, UUID } from "../recovery/packages.js";

const DECISION = { reason: "It is damaged.", admin: "admin" };
const EDITIONS = {};
for (const form of ["folder", "tar"]) {
  const packed = ["2020-05-13", "2024-01-01"].map((date) => pack(form, bagOf({}, { date })));
  EDITIONS[form] = (await Promise.all(packed)).map((objects) =>
    Object.entries(objects).map(([path, bytes]) => [path && `/${path}`, bytes.toString("latin1")]),
  );
}
// The reader loads its code at its first use. That takes real time, during which the fake clock would race ahead.
for await (const _ of readBag([Buffer.from(EDITIONS.tar[0][0][1], "latin1")], { mode: "fast" }));

export class Packages {
  #life;
  #stores;
  #name;
  /** The package as it was added, and as people supply it, each as pairs of a path and its content. */
  #editions;
  #isAdded = false;
  #rolledBackAt = 0;

  constructor(life) {
    const { copies, form } = life.settings;
    this.#life = life;
    this.#stores = ["aips", "aips replica"].slice(0, copies).map((name) => life.addPlace(name));
    this.#name = nameOf(form);
    this.#editions = EDITIONS[form];
  }

  watch({ store, key, before, command }) {
    const life = this.#life;
    const isStored = this.#stores.includes(store) && key.includes(this.#name);
    if (isStored && command.step.fault?.kind === "freeze" && command.startedAt < this.#rolledBackAt)
      life.reach("a frozen recovery writes after its rollback");
    if (before === undefined || !this.#isAdded || !(isStored || key.startsWith("backup/"))) return;
    const stores = [...this.#stores, ...life.folders.map(({ inbox }) => inbox)];
    if (stores.some((each) => each.holds(before))) return life.reach("a recovery replaces a file");
    if (life.couldNotKnow(command, before)) return;
    life.fail("Invariant 7", `${command.actor} destroyed the last copy of ${store.name} ${key}.`);
  }

  addPackage(step) {
    return this.#run(step, async (recovery, command) => {
      const incoming = this.#life.addStore("incoming");
      for (const [path, text] of this.#editions[0]) incoming.put(this.#name + path, text);
      const from = { backend: incoming.backendFor(command), path: "incoming" };
      await recovery.add({ from, name: this.#name, pipeline: PIPELINE });
      this.#isAdded = true;
    });
  }

  /** A person lays a copy in the recovery location, or with no `edition` takes it away. */
  supply(step) {
    this.#life.note(JSON.stringify(step));
    for (const { inbox } of this.#life.folders) {
      for (const [key] of inbox.entries(this.#name)) inbox.put(key, undefined);
      for (const [path, text] of this.#editions[step.edition] ?? []) inbox.put(this.#name + path, text);
    }
  }

  /** Goes on with the request that is open, or makes one. */
  recover(step) {
    return this.#run(step, async (recovery) => {
      const { openRequest, pipeline } = await recovery.getPackage(UUID);
      const asked = { package: UUID, pipeline, reason: "", userId: 1, userEmail: "" };
      const id = openRequest ?? (await recovery.request(asked)).id;
      if ((await recovery.getRequest(id)).status === "pending") await recovery.approve(id, DECISION);
      const { status, failure } = await recovery.carryOut(id);
      this.#life.note(`The request is ${status}. ${failure ?? ""}`);
      this.#life.reach(`a recovery ends as ${status}`);
      const events = await recovery.listEvents({ request: id });
      if (events.some(({ type }) => type === "rollback")) this.#rolledBackAt = this.#life.tick();
    });
  }

  checkFixity(step) {
    return this.#run(step, async (recovery, command) => {
      const { success, message } = await recovery.checkFixity(UUID);
      const wasRead = (edition) => edition.every(([, text]) => command.hasRead.has(text));
      if (success && !this.#editions.some(wasRead))
        this.#life.fail(
          "Invariant 8",
          `${command.actor} called the package good, and read no edition whole.`,
        );
      if (!success && step.mustSucceed) this.#life.fail("Progress", `The package is not good. ${message}`);
      this.#life.reach(success ? "a package is found good" : "a package is found damaged");
    });
  }

  async rebuildRecords(command) {
    const { packages } = await this.#service(command).rebuild();
    if (packages.length > 0) this.#life.reach("a package is rebuilt");
  }

  /** Once faults have stopped, a supplied copy mends the package, if the records still know of it. */
  async checkProgress() {
    // A description that has rotted stops a recovery, with the advice to move it away.
    for (const store of this.#stores)
      for (const [key, text] of store.entries())
        if (key.includes("description.") && text.startsWith("~")) store.put(key, undefined);
    let isKnown = false;
    await this.#run({ do: "list packages", mustSucceed: true }, async (recovery) => {
      isKnown = (await recovery.listPackages()).total > 0;
    });
    if (!isKnown) return;
    this.supply({ do: "supply", edition: 0 });
    // The first may only finish one that was cut off.
    await this.recover({ do: "recover", mustSucceed: true });
    await this.recover({ do: "recover", mustSucceed: true });
    await this.checkFixity({ do: "checkFixity", mustSucceed: true });
    const holds = (edition) =>
      this.#stores.some((store) =>
        edition.every(([path, text]) => store.get(`${QUADS}/${this.#name}${path}`) === text),
      );
    if (!this.#editions.some(holds))
      this.#life.fail("Invariant 8", "The package that was found good is not.");
  }

  #run(step, work) {
    return this.#life.run(step, (command) => work(this.#service(command), command));
  }

  #service(command) {
    const life = this.#life;
    const { RECOVERY_SCHEMA, Recovery, SqlRecoveryStore } = life.product;
    const { folder, host } = command;
    const locationOf = (purpose, store) => {
      const backend = store.backendFor(command);
      const descriptions = this.#stores.includes(store) ? { store: store.name, backend } : undefined;
      return { uuid: purpose, purpose, path: purpose, takesNew: true, backend, descriptions };
    };
    const locations = [
      ...this.#stores.map((store, index) => locationOf(index === 0 ? "AS" : "RP", store)),
      locationOf("AR", folder.inbox),
      locationOf("SS", folder.pointers),
    ];
    return new Recovery({
      ...host.tuning,
      readBag,
      runtime: host.runtime,
      log: host.log,
      store: new SqlRecoveryStore(command.database(RECOVERY_SCHEMA)),
      locations: async () => locations,
      state: folder.state.backendFor(command),
      ownership: life.ownershipFor(command),
    });
  }
}
