import { StorageError } from "../../ports/errors.js";
import { type FileOps, ifMissing } from "./files.js";

/** Reads one of our own JSON records. Undefined if there is none. */
export async function readRecord<T>(files: FileOps, path: string): Promise<T | undefined> {
  const text = await files.readText(path).catch(ifMissing);
  if (text === undefined) return undefined;
  let record: { format?: unknown } | undefined;
  try {
    record = JSON.parse(text);
  } catch {
    // A damaged record must not keep anyone from the object that it describes.
    return undefined;
  }
  if (typeof record?.format === "number" && record.format > 1) {
    throw new StorageError("REJECTED", `${path} was written by a newer Bagback. Upgrade to read it.`);
  }
  return record?.format === 1 ? (record as T) : undefined;
}
