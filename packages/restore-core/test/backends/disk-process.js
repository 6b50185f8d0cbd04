// A second process for the tests of DiskStorage: node disk-process.js ROOT JOB [JSON]
import { once } from "node:events";
import fs from "node:fs";
import { DiskStorage } from "@bagback/restore-core/fs";
import { textAt } from "./bodies.js";

const [root, job, argument = "null"] = process.argv.slice(2);

/** Tells the test, and waits for its word. */
function pause() {
  process.send("paused");
  return once(process, "message");
}

/** Stops just before the first rename that would publish something. */
function pausingDisk() {
  let isFirst = true;
  const rename = async (from, to, done) => {
    if (isFirst && from.endsWith("data")) await pause();
    isFirst &&= !from.endsWith("data");
    fs.rename(from, to, done);
  };
  return new DiskStorage(root, { metadata: false, fs: { ...fs, rename } });
}

const jobs = {
  async count(times) {
    const storage = new DiskStorage(root);
    await pause();
    for (let done = 0; done < times; ) {
      const { version } = await storage.stat("counter");
      try {
        const next = Number(await textAt(storage, "counter", { ifVersion: version })) + 1;
        await storage.write("counter", Buffer.from(String(next).padStart(4)), { ifVersion: version });
        done += 1;
      } catch (error) {
        if (error.code !== "CHANGED") throw error;
      }
    }
  },
  write: (ifVersion) => pausingDisk().write("key", Buffer.from("theirs"), { ifVersion }),
  complete: ({ upload, receipt }) => pausingDisk().uploads.complete(upload, [receipt], { size: 4 }),
  writePart(upload) {
    async function* body() {
      yield Buffer.from("ev");
      await pause();
      yield Buffer.from("il");
    }
    return new DiskStorage(root).uploads.writePart(upload, { number: 1, start: 0, end: 4 }, body());
  },
};

const result = await jobs[job](JSON.parse(argument)).catch(({ code, message }) => ({ code, message }));
process.send(result ?? "done", () => process.disconnect());
