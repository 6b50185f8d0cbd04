import { type ByteRange, formatManifestLine, isPayloadPath } from "@bagback/bagit-stream";
import { StaleWork } from "../../state/spool.js";
import { utf8 } from "../../support/bytes.js";
import { eventChunkName } from "../plan/events.js";
import { type Entry, isTagFile, type Plan, type Run } from "../plan/plan.js";
import { type Cursor, pickDigest } from "./checkpoints.js";

/** The digests computed so far for one run. */
export type DigestSource = (run: Run) => Promise<Cursor["digests"]>;

async function* manifest(
  plan: Plan,
  { algorithm, lists }: Entry & { kind: "manifest" },
  digestsOf: DigestSource,
): AsyncGenerator<Uint8Array> {
  const { pages, runs, algorithms, bag } = plan.outline;
  let run = runs[0] as Run;
  let digests: Cursor["digests"] | undefined;
  for (const page of pages) {
    if (lists === "tags" && !page.hasTagFiles) continue;
    let lines = "";
    for (const entry of await plan.entriesOf(page)) {
      if (!(lists === "tags" ? isTagFile(entry) : isPayloadPath(entry.name))) continue;
      for (
        let next = runs[run.index + 1];
        next && next.firstEntry <= entry.index;
        next = runs[run.index + 1]
      ) {
        [run, digests] = [next, undefined];
      }
      digests ??= await digestsOf(run);
      const joined = digests[entry.index - run.firstEntry];
      if (!joined) throw new StaleWork(`The checkpoint of run ${run.index} lacks a digest.`);
      lines += formatManifestLine(
        pickDigest(algorithms, joined, algorithm),
        entry.name,
        bag?.version ?? "1.0",
      );
    }
    yield utf8(lines);
  }
}

async function* clip(
  chunks: AsyncIterable<Uint8Array>,
  { start, end }: ByteRange,
): AsyncGenerator<Uint8Array> {
  let position = 0;
  for await (const chunk of chunks) {
    const inside = chunk.subarray(Math.max(start - position, 0), Math.max(end - position, 0));
    position += chunk.length;
    if (inside.length > 0) yield inside;
  }
}

async function* events(
  plan: Plan,
  chunkSizes: number[],
  { start, end }: ByteRange,
): AsyncGenerator<Uint8Array> {
  let position = 0;
  for (const [index, size] of chunkSizes.entries()) {
    if (position < end && position + size > start) {
      const chunk = await plan.spool.readBytes(eventChunkName(index));
      yield chunk.subarray(Math.max(start - position, 0), end - position);
    }
    position += size;
  }
}

/** One range of a file that the restore itself writes. */
export function generatedBytes(
  plan: Plan,
  entry: Entry,
  range: ByteRange,
  digestsOf: DigestSource,
): AsyncIterable<Uint8Array> | Uint8Array[] {
  if (entry.kind === "manifest") return clip(manifest(plan, entry, digestsOf), range);
  if (entry.kind === "events") return events(plan, entry.chunkSizes, range);
  return entry.kind === "text" ? [utf8(entry.text).subarray(range.start, range.end)] : [];
}
