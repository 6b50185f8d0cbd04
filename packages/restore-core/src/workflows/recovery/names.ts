import { RecoveryError } from "../../ports/recovery/errors.js";
import type { LocationInfo, LocationPath, PackageForm } from "../../ports/recovery/types.js";
import { quoted } from "../../shared/text.js";

export const UUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}";

const WHOLE_UUID = new RegExp(`^${UUID}$`, "i");
const NAME = new RegExp(`(${UUID})(?:\\.(7z|tar|tar\\.gz|tar\\.bz2))?$`, "i");

export const isUuid = (text: unknown): text is string => typeof text === "string" && WHOLE_UUID.test(text);

/** The UUID in lower case. */
export function requireUuid(text: unknown): string {
  if (isUuid(text)) return text.toLowerCase();
  throw new RecoveryError("INVALID_UUID", `${quoted(String(text).slice(0, 100))} is not a valid UUID.`);
}

/**
 * The quad folders: a UUID cut into eight folders of four digits, in which Archivematica stores a package.
 */
export function quadsOf(uuid: string): string {
  return uuid.replaceAll("-", "").replace(/.{4}(?!$)/g, "$&/");
}

export const pointerPathOf = (uuid: string): string => `${quadsOf(uuid)}/pointer.${uuid}.xml`;

export const baseName = (path: string): string => path.slice(path.lastIndexOf("/") + 1);

/** Reads `<name>-<uuid>[.ext]`. */
export function parseName(name: string): { uuid: string; form: PackageForm } | undefined {
  const [, uuid, extension = "folder"] = NAME.exec(name) ?? [];
  return uuid ? { uuid: uuid.toLowerCase(), form: extension.toLowerCase() as PackageForm } : undefined;
}

/** The absolute path or the URL of a copy or a pointer file. If its location is gone, only the path within it. */
export function fullPathOf({ location, path }: LocationPath, locations: readonly LocationInfo[]): string {
  const root = locations.find(({ uuid }) => uuid === location)?.path;
  return root === undefined ? path : `${root}/${path}`;
}
