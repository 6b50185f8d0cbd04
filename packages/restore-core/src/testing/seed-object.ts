import { createHash } from "node:crypto";
import type { Algorithm } from "@bagback/bagit-stream";
import type { FileRecord, ObjectRecord, PremisEvent } from "../ports/registry.js";
import type { Stores } from "../ports/storage.js";
import type { MemoryRegistry } from "./memory-registry.js";

const DEPOSITED_AT = Date.UTC(2024, 0, 2, 3, 4, 5);

/** Options of {@link seedObject}. Any other field of the object's record can be given too. */
export interface SeedOptions extends Partial<Omit<ObjectRecord, "fileCount" | "revision">> {
  registry: Pick<MemoryRegistry, "putObject">;
  /** Each gets a copy of every file. Best first. */
  stores: Stores;
  /** Such as `example.edu/photos`. */
  identifier: string;
  /** Content by path within the bag, such as `data/a.txt`. Text is stored as UTF-8. */
  files: Readonly<Record<string, string | Uint8Array>>;
  /** The digests to record. Default md5 and sha256. */
  algorithms?: readonly Algorithm[];
}

function digest(algorithm: Algorithm, content: string | Uint8Array): string {
  return createHash(algorithm).update(content).digest("hex");
}

export function uuidFor(name: string): string {
  return digest("md5", name).replace(/^(.{8})(.{4}).(.{3}).(.{3})/, "$1-$2-4$3-8$4-");
}

function ingestion(identifier: string): PremisEvent {
  return {
    identifier: uuidFor(`ingestion of ${identifier}`),
    event_type: "ingestion",
    date_time: new Date(DEPOSITED_AT).toISOString(),
    outcome: "Success",
    outcome_detail: identifier,
  };
}

/**
 * Stores files and records them as one object, with an event for it and for each file.
 * A file's key is a UUID that depends on its identifier alone.
 */
export async function seedObject(
  options: SeedOptions,
): Promise<{ object: ObjectRecord; files: FileRecord[] }> {
  const { registry, stores, files: contents, algorithms = ["md5", "sha256"], ...fields } = options;
  const files: FileRecord[] = [];
  for (const [path, content] of Object.entries(contents)) {
    const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
    const identifier = `${fields.identifier}/${path}`;
    const key = uuidFor(identifier);
    await Promise.all(Object.values(stores).map((store) => store.write(key, bytes)));
    files.push({
      identifier,
      path,
      state: "active",
      size: bytes.length,
      modifiedAt: DEPOSITED_AT,
      digests: Object.fromEntries(algorithms.map((algorithm) => [algorithm, digest(algorithm, bytes)])),
      copies: Object.keys(stores).map((store) => ({ store, key })),
      events: [ingestion(identifier)],
    });
  }
  const name = fields.identifier.slice(fields.identifier.lastIndexOf("/") + 1);
  const object = registry.putObject({ name, state: "active", ...fields }, files, [
    ingestion(fields.identifier),
  ]);
  return { object, files };
}
