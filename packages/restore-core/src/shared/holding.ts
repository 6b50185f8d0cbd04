import type { FileRecord, ObjectRecord, ObjectSummary, RegistryClient } from "../ports/registry.js";
import type { CallOptions } from "../ports/storage.js";
import { splitIdentifier } from "./identifiers.js";
import { NoSuchRecordError } from "./no-such-record.js";

/** What an identifier names: an object, or one of its files. */
export type Holding =
  | { kind: "bag"; object: ObjectSummary; file?: undefined }
  | { kind: "file"; object: ObjectSummary; file: FileRecord };

export type HoldingOf<Found extends ObjectRecord> =
  { kind: "bag"; object: Found; file?: undefined } | { kind: "file"; object: Found; file: FileRecord };

/** A registry whose objects may have more fields than a restore needs. */
export type RegistryOf<Found extends ObjectRecord> = Omit<RegistryClient, "getObject"> & {
  getObject(identifier: string, options?: CallOptions): Promise<Found | undefined>;
};

export async function findHolding<Found extends ObjectRecord>(
  registry: RegistryOf<Found>,
  identifier: string,
  { deleted = false } = {},
): Promise<HoldingOf<Found>> {
  const object = await registry.getObject(splitIdentifier(identifier).object);
  const file = await registry.getFile(identifier);
  const record = object?.identifier === identifier ? object : file;
  if (object && record && (deleted || record.state === "active")) {
    return file ? { kind: "file", object, file } : { kind: "bag", object };
  }
  const code = record ? "DELETED" : "UNKNOWN_IDENTIFIER";
  throw new NoSuchRecordError(code, identifier, await registry.suggest?.(identifier));
}
