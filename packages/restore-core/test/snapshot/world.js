// A bridge in memory, on a fake clock, whose spaces have S3's policies and lifecycle rules.
import { StorageError } from "@bagback/restore-core";
import { SqliteCatalogue } from "@bagback/restore-core/archive";
import { createSnapshots, parseHistoryEvent } from "@bagback/restore-core/snapshot";
import { FakeClock, MemoryQueue, MemoryStorage } from "@bagback/restore-core/testing";
import { expect } from "vitest";
import { simulatedHashing } from "../simulation/process.js";

export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
export const PROPERTIES = ".collection-snapshot.properties";
export const ACME = { account: "acme", host: "acme.example.org", port: 443, storeId: "1" };
export const OTHER = { account: "other", host: "other.example.org", port: 443, storeId: "1" };

export const textOf = (store, key) => store.get(key) && Buffer.from(store.get(key)).toString();
export const contentsOf = (store, prefix = "") =>
  Object.fromEntries(
    store
      .keys()
      .filter((key) => key.startsWith(prefix))
      .map((key) => [key.slice(prefix.length), textOf(store, key)]),
  );

/** `put` goes behind the policy's back, as a root user does. */
export class RuledStorage extends MemoryStorage {
  locks = new Map();
  expiries = new Set();
  enforces = true;
  guard = {
    lock: async (id, { removals }) => Boolean(this.locks.set(id, { removals })),
    unlock: async (id) => void this.locks.delete(id),
    expire: async (id) => Boolean(this.expiries.add(id)),
    stopExpiring: async (id) => void this.expiries.delete(id),
  };
  /** Hears of each object just before it goes. */
  onRemoval = () => {};

  async write(key, ...rest) {
    if (this.enforces && this.locks.size > 0) throw new StorageError("DENIED", "The policy denies it.");
    return super.write(key, ...rest);
  }

  async remove(key, options) {
    const isDenied = this.enforces && [...this.locks.values()].some(({ removals }) => !removals);
    if (isDenied) throw new StorageError("DENIED", "The policy denies it.");
    const text = textOf(this, key);
    await super.remove(key, options);
    if (text !== undefined) this.onRemoval(key, text);
  }

  /** S3's nightly run. */
  async applyLifecycle(now) {
    if (this.expiries.size === 0) return;
    for await (const { key, modifiedAt } of this.list("")) {
      if (now - modifiedAt < DAY) continue;
      this.onRemoval(key, textOf(this, key));
      await super.remove(key);
    }
  }
}

/** `rules: false` makes spaces that cannot be locked. Any other option goes to `createSnapshots`. */
export function makeWorld({
  files = { "a.txt": "alpha", "b/c.txt": "gamma" },
  rules = true,
  nodeCount = 2,
  ...overrides
} = {}) {
  const clock = new FakeClock();
  const store = (name) => new MemoryStorage({ name, clock });
  const made = new Map();
  const space = (spaceId, { account } = ACME) => {
    const name = `${account}/${spaceId}`;
    if (!made.has(name)) made.set(name, new RuledStorage({ name, clock }));
    return made.get(name);
  };
  const source = space("photos");
  for (const [key, text] of Object.entries(files)) source.put(key, text);
  const nodes = Object.fromEntries(
    Array.from({ length: nodeCount }, (_, n) => [`n${n + 1}`, store(`n${n + 1}`)]),
  );
  let ids = 0;
  const options = {
    catalogue: new SqliteCatalogue(":memory:"),
    spaces: {
      stores: [ACME, OTHER],
      list: async ({ account }) =>
        [...made.keys()]
          .filter((name) => name.startsWith(`${account}/`))
          .map((name) => name.slice(account.length + 1)),
      locate: async (info, spaceId) => ({
        ...info,
        spaceId,
        url: `memory://${info.account}/${spaceId}/`,
        location: null,
      }),
      async open(address) {
        const backend = space(address.spaceId, address);
        return { backend, keepsProperties: true, guard: rules ? backend.guard : undefined };
      },
    },
    bridge: { backend: store("bridge") },
    preservation: { nodes },
    queue: new MemoryQueue({ clock }),
    state: store("state"),
    runtime: {
      ...clock,
      hashing: simulatedHashing(),
      process: { host: "test", pid: 1, scope: "" },
      randomId: () => `id-${++ids}`,
      hasEnded: () => false,
    },
    recipients: { staff: ["staff@example.org"], preservation: ["intake@example.org"] },
    patienceMs: 100,
    ...overrides,
  };
  const snapshots = createSnapshots(options);
  const world = {
    ...{ clock, options, snapshots, nodes, source, space },
    bridge: options.bridge.backend,
    create: async (request) =>
      (
        await snapshots.create({
          host: ACME.host,
          spaceId: "photos",
          userEmail: "ann@example.org",
          clearSource: true,
          ...request,
        })
      ).snapshotId,
    finish: (id) => clock.runUntil(snapshots.finish(id)),
    finishRestoration: (id) => clock.runUntil(snapshots.finishRestoration(id)),
    /** A day passes, S3 applies its rules, and the snapshot is looked at. */
    async nextDay(id) {
      await clock.advance(DAY);
      await source.applyLifecycle(clock.now());
      return world.finish(id);
    },
    /** A complete snapshot that has left its source alone. */
    async preserved(request) {
      return (await world.finish(await world.create({ clearSource: false, ...request }))).snapshotId;
    },
    restore: async (snapshotId, request) =>
      (await snapshots.restore({ snapshotId, spaceId: "back", userEmail: "ann@example.org", ...request }))
        .restoreId,
    /** Oldest first. */
    actions: async (id) =>
      (await snapshots.history(id)).items
        .map(({ history }) => Object.values(parseHistoryEvent(history))[0])
        .reverse(),
    subjects: async () => (await snapshots.mail()).map(({ subject }) => subject.split(":")[0]).reverse(),
    /** What Chronopolis does on a restore, from a copy of the staged directory. */
    supply(restoreId, directory) {
      for (const [path, text] of Object.entries(directory))
        world.bridge.put(`content/restorations/${restoreId}/${path}`, text);
      return snapshots.completeRetrieval(restoreId);
    },
  };
  return world;
}

/** A world whose outside Chronopolis has taken a copy, `directory`, of the snapshot `id`. */
export async function stagedOutside(options) {
  const world = makeWorld({ preservation: "outside", rules: false, ...options });
  const id = await world.create();
  await world.finish(id);
  return { ...world, id, directory: contentsOf(world.bridge, `content/snapshots/${id}/`) };
}

export async function preservedOutside(options) {
  const world = await stagedOutside(options);
  await world.snapshots.complete(world.id, ["bag-1"]);
  await world.finish(world.id);
  return world;
}

/** DuraCloud's pieces of one item. */
export function chunked(id, pieces, md5) {
  const keys = pieces.map((_, index) => `${id}.dura-chunk-${String(index).padStart(4, "0")}`);
  const xml = (text) => text.replaceAll("&", "&amp;");
  const chunks = keys.map(
    (key, index) =>
      `<chunk chunkId="${xml(key)}" index="${index}"><byteSize>${pieces[index].length}</byteSize><md5>MD5-not-preserved</md5></chunk>`,
  );
  const manifest = `<dur:chunksManifest xmlns:dur="duracloud.org">
  <header schemaVersion="0.2"><sourceContent contentId="${xml(id)}">
    <mimetype>video/mp4</mimetype><byteSize>${pieces.join("").length}</byteSize><md5>${md5}</md5>
  </sourceContent></header>
  <chunks>${chunks.reverse().join("\n")}</chunks>
</dur:chunksManifest>`;
  return {
    ...Object.fromEntries(keys.map((key, index) => [key, pieces[index]])),
    [`${id}.dura-manifest`]: manifest,
  };
}

export const refusal = (code, text = "") => ({ code, message: expect.stringContaining(text) });
