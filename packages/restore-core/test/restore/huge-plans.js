// Plans, by the real planner, for holdings that exist only as generated records.
import { S3_PART_LIMITS, tarEntryLength } from "@bagback/bagit-stream";
import { expect } from "vitest";
import { nodeRuntime } from "../../src/backends/node/index.js";
import { createRestoreContext } from "../../src/workflows/restore/context.js";
import { tarEntryOf } from "../../src/workflows/restore/plan/plan.js";
import { lookUp } from "../../src/workflows/restore/subject.js";
import { cutSegments } from "../../src/workflows/worker/segments.js";

export const TB = 1e12;
const MiB = 2 ** 20;
const GiB = 2 ** 30;
const SEGMENT_BYTES = 8 * GiB;

/** The plan for a bag of `files` files, or for the first one alone, and where each of its entries starts. */
export async function planFor(kind, files, sizeOf) {
  const record = (n) => ({
    identifier: `example.edu/huge/data/${n}.mov`,
    path: `data/${n}.mov`,
    state: "active",
    size: sizeOf(n),
    digests: { md5: "0".repeat(32), sha256: "0".repeat(64) },
    copies: [{ store: "primary", key: String(n) }],
  });
  const registry = {
    getObject: async (identifier) => ({ identifier, name: "huge", state: "active", fileCount: files }),
    getFile: async () => record(0),
    async *listFiles() {
      for (let n = 0; n < files; n++) yield record(n);
    },
    async *listEvents() {},
  };
  const pages = new Map();
  const spool = {
    async add(name, bytes) {
      if (!/^(head|files|manifests)-/.test(name)) return;
      const rows = JSON.parse(Buffer.from(bytes).toString());
      pages.set(
        name,
        Float64Array.from(rows, (row) => tarEntryLength(tarEntryOf("huge", row))),
      );
    },
  };
  const context = createRestoreContext(
    { registry, stores: {}, runtime: nodeRuntime },
    new AbortController().signal,
  );
  const subject = await lookUp(context, { kind, identifier: "example.edu/huge" });
  const outline = await subject.plan({
    spool,
    limits: S3_PART_LIMITS,
    partBytes: context.partBytes,
    inspect() {},
  });
  const starts = [0];
  for (const { name } of outline.pages) {
    for (const length of pages.get(name) ?? []) starts.push(starts.at(-1) + length);
  }
  return { outline, starts };
}

/** Checks a plan against S3's published limits, and its segments. Gives the figures of both. */
export function expectSound({ outline, starts }) {
  const parts = outline.runs.flatMap((run) => run.parts);
  expect(parts.length).toBeLessThanOrEqual(10_000);
  const isSound = ({ number, start, end }, place) =>
    number === place + 1 &&
    start === (parts[place - 1]?.end ?? 0) &&
    Number.isSafeInteger(end) &&
    end - start <= 5 * GiB &&
    (end - start >= 5 * MiB || number === parts.length);
  expect(parts.filter((part, place) => !isSound(part, place))).toEqual([]);
  expect(parts.at(-1).end).toBe(outline.size);

  // No file is shared by two runs, or its hash would have to pass between workers.
  expect(outline.runs.filter(({ parts, firstEntry }) => parts[0].start !== starts[firstEntry])).toEqual([]);
  const segments = cutSegments(outline, SEGMENT_BYTES);
  expect(segments.flat().map(({ index }) => index)).toEqual([...outline.runs.slice(0, -1).keys()]);
  const bytesOf = (runs) => runs.at(-1).parts.at(-1).end - runs[0].parts[0].start;
  expect(segments.filter((runs) => runs.length > 1 && bytesOf(runs) > SEGMENT_BYTES)).toEqual([]);
  return {
    parts: parts.length,
    largestPart: Math.max(...parts.map(({ start, end }) => end - start)),
    segments: segments.length,
    largestSegment: Math.max(0, ...segments.map(bytesOf)),
  };
}
