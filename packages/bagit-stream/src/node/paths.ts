import { fileURLToPath } from "node:url";
import { BagItError } from "../errors.js";

export function isPath(source: unknown): source is string | URL {
  return typeof source === "string" || source instanceof URL;
}

export function pathOf(path: string | URL): string {
  if (typeof path === "string") return path;
  if (path instanceof URL && path.protocol === "file:") return fileURLToPath(path);
  throw new BagItError("INVALID_OPTION", "A path must be text or a file: URL. Nothing is ever fetched.");
}
