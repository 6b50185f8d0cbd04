import { pathProblem } from "@bagback/bagit-stream";
import { RecoveryError } from "../../../ports/recovery/errors.js";
import type { RecoveryLocation } from "../../../ports/recovery/locations.js";
import type { LocationPath, LocationPurpose, PackageForm } from "../../../ports/recovery/types.js";
import type { ListedObject } from "../../../ports/storage.js";
import type { ObjectAddress } from "../../../shared/copy/reading.js";
import { statOf } from "../../../shared/copy/reading.js";
import { RemovalRefusedError } from "../../../shared/removal/grounds.js";
import { byPath } from "../../../shared/text.js";
import { gather } from "../../../shared/watchdog.js";
import type { RecoveryContext } from "../context.js";

/** Where a copy of a package lies, or is to lie. */
export interface PackageAddress extends ObjectAddress {
  location: RecoveryLocation;
  path: string;
  form: PackageForm;
  /** The absolute path or URL, for messages and pointer files. */
  displayPath: string;
}

/** What a listing shows of a copy. No content has been read. */
export interface CopyContents {
  files: { path: string; size: number; modifiedAt: number }[];
  emptyFolders: string[];
  /** Links, devices and names that no bag can hold. They can be neither checked nor copied. */
  oddities: string[];
}

export function addressIn(location: RecoveryLocation, path: string, form: PackageForm): PackageAddress {
  const { backend, prefix = "" } = location;
  return { location, path, form, backend, key: prefix + path, displayPath: `${location.path}/${path}` };
}

export async function locationOf(context: RecoveryContext, uuid: string): Promise<RecoveryLocation> {
  const location = (await context.locations()).find((each) => each.uuid === uuid);
  if (location) return location;
  throw new RecoveryError("NO_LOCATION", `The location ${uuid} is no longer set up.`);
}

export async function resolveAddress(
  context: RecoveryContext,
  { location, path }: LocationPath,
  form: PackageForm,
): Promise<PackageAddress> {
  return addressIn(await locationOf(context, location), path, form);
}

const PURPOSES = { AS: "packages", RP: "replicas", AR: "supplied copies", SS: "pointer files" };

/** The location where new files of this purpose are written. */
export async function locationFor(
  context: RecoveryContext,
  purpose: LocationPurpose,
): Promise<RecoveryLocation> {
  const location = (await context.locations()).find(
    (each) => each.purpose === purpose && (each.takesNew || purpose === "AR"),
  );
  if (location) return location;
  throw new RecoveryError("NO_LOCATION", `No location takes ${PURPOSES[purpose]}.`);
}

export function requireWritable({ location }: PackageAddress): void {
  if (location.readOnly) throw new RecoveryError("NO_LOCATION", `${location.path} is read-only.`);
}

/** Throws `RemovalRefusedError` if the store is another archive's. One that has no owner becomes ours. */
export async function requireOurs(
  { ownership, signal }: RecoveryContext,
  { backend }: Pick<ObjectAddress, "backend">,
): Promise<void> {
  const objection = await ownership.objectionToRemoval(backend, { signal });
  if (objection) throw new RemovalRefusedError(objection);
}

export const locationPathOf = ({ location, path }: PackageAddress): LocationPath => ({
  location: location.uuid,
  path,
});

/** The address of one file of a copy. The empty path means the copy itself, for a single-file package. */
export function fileAddress({ backend, key }: ObjectAddress, path: string): ObjectAddress {
  return { backend, key: path === "" ? key : `${key}/${path}` };
}

/** Whether this is the empty `name/` object by which S3's consoles show a folder. */
export const isFolderMarker = ({ key, size }: ListedObject): boolean => key.endsWith("/") && size === 0;

export async function listCopy(
  context: RecoveryContext,
  { backend, key, form, location }: PackageAddress,
): Promise<CopyContents> {
  if (form !== "folder") {
    const object = await statOf(context, { backend, key });
    const files = object ? [{ path: "", size: object.size, modifiedAt: object.modifiedAt }] : [];
    return { files, emptyFolders: [], oddities: [] };
  }
  const { emptyFolders = [], oddities = [] } = (await location.folders?.survey(key)) ?? {};
  const odd = new Set(oddities);
  const files: CopyContents["files"] = [];
  for (const row of await gather(context, (options) => backend.list(`${key}/`, options))) {
    const path = row.key.slice(key.length + 1);
    if (isFolderMarker(row) || odd.has(path)) continue;
    if (pathProblem(path)) odd.add(path);
    else files.push({ path, size: row.size, modifiedAt: row.modifiedAt });
  }
  return { files: files.sort(byPath), emptyFolders, oddities: [...odd] };
}
