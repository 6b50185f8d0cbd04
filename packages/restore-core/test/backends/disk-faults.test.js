import { constants } from "node:os";
import { DiskStorage } from "@bagback/restore-core/fs";
import { memfs } from "memfs";
import { expect, test, vi } from "vitest";
import { bodyOf, bytesAt, collect, firstPart, staged, textAt } from "./bodies.js";

const TAKES_ROOM = (name, [, flags]) =>
  ["mkdir", "writev"].includes(name) || /^w/.test(name === "open" && flags);
const failure = (code, fields) => Object.assign(new Error(`${code}: injected`), { code, ...fields });

/** A store on memfs. `disk.fault(name, args)` may give an error for a call, or "hang". */
function faultyDisk(options) {
  const { fs, vol } = memfs({ "/root": null });
  const disk = { vol, fault: () => undefined, calls: [] };
  const faulty = new Proxy(fs, {
    get:
      (_, name) =>
      (...args) => {
        disk.calls.push([name, args[0]]);
        const fault = disk.fault(name, args);
        if (!fault) fs[name](...args);
        else if (fault !== "hang") queueMicrotask(() => args.at(-1)(fault));
      },
  });
  disk.storage = new DiskStorage("/root", { fs: faulty, ...options });
  disk.healthy = new DiskStorage("/root", { fs, ...options });
  disk.openFiles = () => Object.keys(vol._core.fds).length;
  disk.paths = () => Object.keys(vol.toJSON());
  return disk;
}

test("a disk that fills at any step is NO_SPACE, and leaves the earlier file and nothing else", async () => {
  let room = 0;
  for (; ; room++) {
    const disk = faultyDisk({ metadata: false });
    const { uploads } = disk.storage;
    disk.vol.writeFileSync("/root/a.tar", "earlier");
    let left = room;
    disk.fault = (name, args) => TAKES_ROOM(name, args) && left-- <= 0 && failure("ENOSPC");
    const error = await staged(disk.storage, "a.tar", "later")
      .then(({ complete }) => complete())
      .catch((thrown) => thrown);
    if (!error) break;
    expect(error).toMatchObject({ code: "NO_SPACE", message: expect.stringContaining("/root/a.tar") });
    for await (const upload of uploads.list("")) await uploads.abort(upload);
    expect(disk.vol.toJSON()).toEqual({ "/root/a.tar": "earlier" });
    expect(disk.openFiles()).toBe(0);
  }
  expect(room).toBeGreaterThan(8);
});

test.each([
  ["a full disk", failure("ENOSPC")],
  ["a full quota", failure("Unknown system error", { errno: -constants.errno.EDQUOT })],
])("%s can still be emptied", async (_, full) => {
  const disk = faultyDisk();
  await disk.storage.write("key", Buffer.from("x"));
  disk.fault = (name, args) => TAKES_ROOM(name, args) && full;
  await disk.storage.remove("key");
  expect(await disk.storage.stat("key")).toBeUndefined();
});

test.each([
  ["NO_SPACE", failure("EDQUOT")],
  ["NO_SPACE", failure("Unknown system error", { errno: -constants.errno.EDQUOT })],
  ["DENIED", failure("EACCES")],
  ["DENIED", failure("EROFS")],
  ["UNAVAILABLE", failure("EIO")],
  ["UNAVAILABLE", failure("EMFILE")],
  ["REJECTED", failure("EFBIG")],
])("a write fails with %s on %s", async (code, cause) => {
  const disk = faultyDisk();
  disk.fault = (name) => name === "writev" && cause;
  await expect(disk.storage.write("a/key", Buffer.from("x"))).rejects.toMatchObject({ code, cause });
  expect(disk.paths()).toEqual(["/root"]);
});

test("whatever step of a write fails, an object keeps its own metadata", async () => {
  const outcomes = new Set();
  for (let steps = 0; !outcomes.has("finished"); steps++) {
    const disk = faultyDisk();
    await disk.healthy.write("key", Buffer.from("old"), { metadata: { of: "old" } });
    let left = steps;
    disk.fault = () => left-- <= 0 && failure("EIO");
    await disk.storage.write("key", Buffer.from("new"), { metadata: { of: "new" } }).catch(() => {});
    const content = await textAt(disk.healthy, "key");
    expect((await disk.healthy.stat("key")).metadata).toEqual({ of: content });
    expect((await collect(disk.healthy.list(""))).map(({ key }) => key)).toEqual(["key"]);
    outcomes.add(left >= 0 ? "finished" : content);
  }
  expect([...outcomes]).toEqual(["old", "new", "finished"]);
});

test("a part is flushed before its receipt, and a commit is flush, rename, flush", async () => {
  const disk = faultyDisk({ metadata: false });
  const steps = () => {
    const opened = [];
    const words = disk.calls.splice(0).flatMap(([name, target]) => {
      if (name === "open") opened.push(target.split(/[/.]/).at(-1));
      if (name === "fsync") return `flush:${opened.at(-1)}`;
      if (name === "rename" && target.endsWith("/data")) return "rename";
      return name === "writev" ? "write" : name === "open" && opened.at(-1) === "done" ? "done" : [];
    });
    return words.join(" ");
  };
  const { complete } = await staged(disk.storage, "a.tar", "content");
  expect(steps()).toContain("write flush:data done");
  await complete();
  expect(steps()).toBe("flush:data rename flush:root");
});

test("short writes are continued", async () => {
  const disk = faultyDisk();
  disk.fault = (name, args) => {
    if (name === "writev") args[1] = [args[1][0].subarray(0, 2)];
  };
  const upload = await disk.storage.uploads.begin("key");
  const receipt = await disk.storage.uploads.writePart(upload, firstPart("abcdefg"), bodyOf("abc", "defg"));
  await disk.storage.uploads.complete(upload, [receipt], { size: 7 });
  expect(await textAt(disk.storage, "key")).toBe("abcdefg");
});

test("a failed commit takes back the folders it made, and can be tried again", async () => {
  const disk = faultyDisk({ metadata: false });
  const { complete } = await staged(disk.storage, "a/b/c.txt", "content");
  disk.fault = (name, [from]) => name === "rename" && from.endsWith("/data") && failure("EACCES");
  await expect(complete()).rejects.toMatchObject({ code: "DENIED" });
  expect(disk.vol.existsSync("/root/a")).toBe(false);
  disk.fault = () => undefined;
  await complete();
  expect(disk.vol.toJSON()).toEqual({ "/root/a/b/c.txt": "content" });
});

test("no write can begin while an upload is being completed", async () => {
  const disk = faultyDisk();
  const { upload, complete } = await staged(disk.storage, "closing", "good");
  let resume;
  disk.fault = (name, args) => {
    if (name !== "rename" || !args[0].endsWith("/data")) return undefined;
    resume = () => disk.vol.rename(...args);
    return "hang";
  };
  const completing = complete();
  await vi.waitUntil(() => resume, 30_000);
  const late = disk.healthy.uploads.writePart(upload, firstPart("evil"), bodyOf("evil"));
  await expect(late).rejects.toMatchObject({ code: "UNAVAILABLE" });
  resume();
  await completing;
  expect(await textAt(disk.healthy, "closing")).toBe("good");
});

test("every way of leaving a read closes its file", async () => {
  const { storage, vol, openFiles } = faultyDisk();
  vol.writeFileSync("/root/key", Buffer.alloc(2_000_000));
  await bytesAt(storage, "key");
  for await (const _ of (await storage.read("key")).body) break;
  await (await storage.read("key")).body[Symbol.asyncIterator]().return();
  await expect(storage.read("key", { ifVersion: "other" })).rejects.toMatchObject({ code: "CHANGED" });
  const stop = new AbortController();
  await storage.read("key", { signal: stop.signal });
  expect(openFiles()).toBe(1);
  stop.abort();
  const { body } = await storage.read("key");
  vol.truncateSync("/root/key", 1_000_000);
  await expect(collect(body)).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await vi.waitFor(() => expect(openFiles()).toBe(0), 30_000);
});
