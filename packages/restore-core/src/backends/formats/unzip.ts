import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readBag } from "@bagback/bagit-stream/node";
import { messageOf } from "../../ports/errors.js";
import { SnapshotError } from "../../ports/snapshot/errors.js";
import { concat } from "../../shared/bytes.js";

async function readFiles(path: string, names: readonly string[], maxBytes: number) {
  const files = new Map<string, Uint8Array>();
  const reader = readBag(path, { mode: "completeness" });
  for await (const entry of reader) {
    if (!names.includes(entry.path)) continue;
    if (entry.size > maxBytes) throw new Error(`${entry.path} is too large.`);
    const chunks: Uint8Array[] = [];
    for await (const chunk of entry.content) chunks.push(chunk);
    files.set(entry.path, concat(chunks));
  }
  if (files.size === 0) throw new Error((await reader.report()).findings[0]?.message ?? "It is empty.");
  return files;
}

/** Unpacks a snapshot's metadata files from their zip. The zip reader needs a file, so it gets a temporary one. */
export async function unzipMetadata(
  zip: Uint8Array,
  names: readonly string[],
  maxBytes: number,
): Promise<Map<string, Uint8Array>> {
  const folder = await mkdtemp(join(tmpdir(), "bagback-"));
  try {
    const path = join(folder, "metadata.zip");
    await writeFile(path, zip);
    return await readFiles(path, names, maxBytes).catch((cause) => {
      throw new SnapshotError("DAMAGED", `The zip cannot be read. ${messageOf(cause)}`, { cause });
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
