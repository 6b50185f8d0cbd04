import type { SqliteRegistry } from "../backends/sql/registry.js";
import type { ObjectSummary } from "../backends/sql/rows.js";
import type { FileRecord } from "../ports/registry.js";
import { splitIdentifier } from "./identifiers.js";
import { NoSuchRecordError } from "./no-such-record.js";

/** What an identifier names: an object, or one of its files. */
export type Holding =
  | { kind: "bag"; object: ObjectSummary; file?: undefined }
  | { kind: "file"; object: ObjectSummary; file: FileRecord };

export async function findHolding(
  registry: SqliteRegistry,
  identifier: string,
  { deleted = false } = {},
): Promise<Holding> {
  const object = await registry.getObject(splitIdentifier(identifier).object);
  const file = await registry.getFile(identifier);
  const record = object?.identifier === identifier ? object : file;
  if (object && record && (deleted || record.state === "active")) {
    return file ? { kind: "file", object, file } : { kind: "bag", object };
  }
  const code = record ? "DELETED" : "UNKNOWN_IDENTIFIER";
  throw new NoSuchRecordError(code, identifier, await registry.suggest(identifier));
}
