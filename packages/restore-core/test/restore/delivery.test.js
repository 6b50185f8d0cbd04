// A delivery is current, and replaces nothing unannounced, whatever happened on the way.
import { describe, expect, test } from "vitest";
import { RegistryError, StorageError } from "../../src/index.js";
import { createWorld, failureOf, HOUR, intercept, mixedFiles, noise, OBJECT } from "./world.js";

const secondVersion = () => ({ ...mixedFiles(), "data/small-1": noise(700, 9) });
const codesOf = ({ warnings }) => warnings.map(({ code }) => code);
const textAt = (world, key) => Buffer.from(world.destination.get(key)).toString();

describe("a commit that nobody saw", () => {
  /** Commits, and then hears nothing from the destination until the call has given up. */
  async function committedUnseen(world) {
    let isDown = false;
    const unlessDown = (call, ...args) =>
      isDown ? Promise.reject(new StorageError("UNAVAILABLE", "It is down.")) : call(...args);
    const commits = intercept(world.destination.uploads, "complete", async (complete, ...args) => {
      await unlessDown(complete, ...args);
      isDown = commits.length === 1;
      await unlessDown(() => {});
    });
    expect((await failureOf(world.restore({ state: world.state }))).code).toBe("UNAVAILABLE");
    isDown = false;
    await world.delivered();
  }

  test("is reported without building again, while it is current", async () => {
    const world = await createWorld();
    await committedUnseen(world);
    const writes = intercept(world.destination.uploads, "writePart");
    await world.restore({ state: world.state });
    expect([writes, world.state.keys()]).toEqual([[], []]);
  });

  test.each([
    ["deposited again", (world) => world.deposit(secondVersion())],
    ["deleted", (world) => world.amend("data/small-2", { state: "deleted" })],
  ])("gives way to the current version once a file is %s", async (_, change) => {
    const world = await createWorld();
    await committedUnseen(world);
    await change(world);
    expect(codesOf(await world.restore({ state: world.state, ifOccupied: "refuse" }))).toEqual([]);
    await world.delivered();
  });

  test("is not reported if the object changed while its reply was lost", async () => {
    const world = await createWorld();
    const commits = intercept(world.destination.uploads, "complete", async (complete, ...args) => {
      await complete(...args);
      if (commits.length > 1) return;
      await world.deposit(secondVersion());
      throw new StorageError("UPLOAD_GONE", "It has ended.");
    });
    await world.restore();
    await world.delivered();
  });
});

describe("a work item whose Success was not saved", () => {
  async function deliveredUnsaved() {
    const world = await createWorld();
    const id = world.request();
    let isDown = true;
    intercept(world.registry, "updateItem", (update, id, change) =>
      update(id, (item) => {
        if (isDown && change(item)?.status === "Success")
          throw new RegistryError("UNAVAILABLE", "It is down.");
        return change(item);
      }),
    );
    const handle = () => world.clock.runUntil(world.worker().handle("bag", id));
    expect((await handle()).type).toBe("retry");
    isDown = false;
    await world.clock.advance(HOUR);
    return { world, handle };
  }

  test("delivers again if the object has changed since", async () => {
    const { world, handle } = await deliveredUnsaved();
    await world.deposit(secondVersion());
    expect((await handle()).type).toBe("done");
    await world.delivered();
  });

  test("delivers again if another restore's tar of the same size has taken its place", async () => {
    const { world, handle } = await deliveredUnsaved();
    const { size, metadata } = await world.destination.stat("photos.tar");
    await world.destination.write("photos.tar", noise(size), {
      metadata: { ...metadata, "bagback-plan": "other" },
    });
    expect((await handle()).type).toBe("done");
    await world.delivered();
  });

  test("fails if the object has been deleted since", async () => {
    const { world, handle } = await deliveredUnsaved();
    world.registry.putObject({ ...world.object, state: "deleted" }, world.files);
    expect((await handle()).type).toBe("failed");
  });
});

describe("a key that holds something else", () => {
  async function occupied() {
    const world = await createWorld();
    world.destination.put("photos.tar", "mine");
    return world;
  }

  test("is replaced with a warning", async () => {
    const world = await occupied();
    expect(codesOf(await world.restore())).toEqual(["REPLACED"]);
    await world.delivered();
  });

  test("can be refused, before any part is written", async () => {
    const world = await occupied();
    const writes = intercept(world.destination.uploads, "writePart");
    expect((await failureOf(world.restore({ ifOccupied: "refuse" }))).code).toBe("OCCUPIED");
    expect((await failureOf(world.restore({ ifOccupied: "refused" }))).code).toBe("INVALID_OPTION");
    expect([textAt(world, "photos.tar"), writes, await world.openUploads()]).toEqual(["mine", [], []]);
  });

  test("is refused too if it came during the restore", async () => {
    const world = await createWorld();
    const onProgress = ({ bytesDone }) => bytesDone > 0 && world.destination.put("photos.tar", "mine");
    expect((await failureOf(world.restore({ ifOccupied: "refuse", onProgress }))).code).toBe("OCCUPIED");
    expect(textAt(world, "photos.tar")).toBe("mine");
  });

  test("can be moved aside, to a key that is free", async () => {
    const world = await occupied();
    world.destination.put("photos.moved-aside-1.tar", "earlier");
    expect(codesOf(await world.restore({ ifOccupied: "move-aside" }))).toEqual(["MOVED_ASIDE"]);
    await world.delivered();
    expect([1, 2].map((number) => textAt(world, `photos.moved-aside-${number}.tar`))).toEqual([
      "earlier",
      "mine",
    ]);
  });

  test("stays if it cannot be moved aside", async () => {
    const world = await occupied();
    world.destination.freeze("photos.tar");
    expect((await failureOf(world.restore({ ifOccupied: "move-aside" }))).code).toBe("OCCUPIED");
    expect((await world.destination.stat("photos.tar")).size).toBe(4);
  });

  test("includes the delivery of another identifier", async () => {
    const world = await createWorld();
    await world.restoreFile("data/small-1", { key: "photos.tar" });
    expect(codesOf(await world.restore())).toEqual(["REPLACED"]);
  });

  test("does not include an earlier version, or the same bytes without metadata", async () => {
    const world = await createWorld();
    await world.restore();
    await world.deposit(secondVersion());
    expect(codesOf(await world.restore({ ifOccupied: "refuse" }))).toEqual([]);
    world.destination.put("photos.tar", world.destination.get("photos.tar"));
    expect(codesOf(await world.restore({ ifOccupied: "refuse" }))).toEqual([]);
  });

  test("cannot be ruled out where we may not look", async () => {
    const world = await createWorld();
    intercept(world.destination, "stat", () => Promise.reject(new StorageError("DENIED", "No.")));
    expect((await failureOf(world.restore({ ifOccupied: "refuse" }))).code).toBe("DENIED");
    expect(codesOf(await world.restore())).toEqual(["DESTINATION_UNCHECKED"]);
  });

  test("fails a work item at once, if its destination says to refuse", async () => {
    const world = await occupied();
    const worker = world.worker({
      destinationOf: () => ({ store: world.destination, ifOccupied: "refuse" }),
    });
    expect(await world.clock.runUntil(worker.handle("bag", world.request()))).toMatchObject({
      type: "failed",
      reason: expect.stringContaining(OBJECT),
    });
  });
});
