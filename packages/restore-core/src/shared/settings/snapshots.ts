import { join } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { SETTINGS_FILE } from "../../backends/places/layout.js";
import { ArchiveError } from "../archive-errors.js";
import { isEmail, listed } from "../text.js";
import { type ArchiveSettings, liesIn } from "./archive.js";
import { isCold, isRecord, type Place, placeProblems, unknownKeys } from "./place.js";

/** Stands for a space's id in the name of a bucket. */
export const SPACE = "{space}";

/** A set of spaces: a folder's subfolders, a bucket's prefixes, or the buckets that match a name with `{space}`. */
export type SpaceStoreSettings = Place & {
  id: string;
  /** Default `local`. */
  account?: string;
  /** Default `localhost`. With `id`, it selects the store, and it is never dialled. */
  host?: string;
  /** Default 443. */
  port?: number;
};

/** The `snapshots` part of an archive's settings file. What is left out lies in the archive's folder. */
export interface SnapshotSettings {
  stores?: SpaceStoreSettings[];
  bridge?: Place;
  /** Each gets a copy of every snapshot. A restore tries them in this order. */
  nodes?: (Place & { name: string })[];
  /** With `outside`, a system such as Chronopolis takes the nodes' place. Default `nodes`. */
  preservation?: "nodes" | "outside";
  /** Default 21. */
  daysToExpireRestore?: number;
  mail?: { from?: string; staff?: string[]; preservation?: string[] };
}

export type ResolvedSettings = Required<Pick<SnapshotSettings, "stores" | "bridge" | "nodes">> &
  SnapshotSettings;

const DEFAULTS: ResolvedSettings = {
  stores: [{ id: "0", folder: "spaces" }],
  bridge: { folder: "bridge" },
  nodes: [{ name: "local", folder: "snapshots" }],
};

const KEYS = ["stores", "bridge", "nodes", "preservation", "daysToExpireRestore", "mail"];

const isName = (value: unknown): boolean =>
  typeof value === "string" && /^[a-z\d][a-z\d.-]{0,62}$/i.test(value);
const isWhole = (value: unknown, most: number): boolean =>
  Number.isInteger(value) && Number(value) >= 1 && Number(value) <= most;
const isAddress = (value: unknown): boolean => typeof value === "string" && isEmail(value);
const unless = (holds: boolean, problem: string): string[] => (holds ? [] : [problem]);
const NAME = "made of letters, digits, dots and dashes, in quotes";

function warmPlaceProblems(place: unknown, otherKeys: string[] = []): string[] {
  const startsCold = isRecord(place) && isCold(place);
  return [
    ...placeProblems(place, otherKeys),
    ...unless(
      !startsCold,
      "Each copy is read back, so it cannot start out cold. Let a lifecycle rule move it.",
    ),
  ];
}

function storeProblems(store: unknown): string[] {
  if (!isRecord(store)) return placeProblems(store);
  const { id, account = "local", host = "localhost", port = 443, bucket } = store;
  const place = typeof bucket === "string" ? { ...store, bucket: bucket.replace(SPACE, "space") } : store;
  return [
    ...warmPlaceProblems(place, ["id", "account", "host", "port"]),
    ...unless(isName(id), `"id" must be ${NAME}.`),
    ...unless(isName(account), `"account" must be ${NAME}.`),
    ...unless(typeof host === "string" && /^[\w.-]+$/.test(host), '"host" must be a bare host name.'),
    ...unless(isWhole(port, 65_535), '"port" must be a number from 1 to 65535.'),
  ];
}

function nodeProblems(node: unknown): string[] {
  return [
    ...warmPlaceProblems(node, ["name"]),
    ...unless(isRecord(node) && isName(node.name), `"name" must be ${NAME}.`),
  ];
}

function listProblems(name: string, list: unknown, problemsOf: (entry: unknown) => string[]): string[] {
  if (!Array.isArray(list) || list.length === 0) return [`"${name}" must be a list of one or more.`];
  return list.flatMap((entry, index) => problemsOf(entry).map((text) => `"${name}" ${index + 1}: ${text}`));
}

function mailProblems(mail: unknown): string[] {
  if (!isRecord(mail)) return ["It must be an object."];
  const isList = (value: unknown = []) => Array.isArray(value) && value.every(isAddress);
  return [
    ...unknownKeys(mail, ["from", "staff", "preservation"]),
    ...unless(mail.from === undefined || isAddress(mail.from), '"from" must be a bare e-mail address.'),
    ...["staff", "preservation"].flatMap((key) =>
      unless(isList(mail[key]), `"${key}" must be a list of bare e-mail addresses.`),
    ),
  ];
}

function shapeProblems(given: Record<string, unknown>): string[] {
  const { stores, bridge, nodes, preservation = "nodes", daysToExpireRestore = 1, mail = {} } = given;
  return [
    ...unknownKeys(given, KEYS),
    ...listProblems("stores", stores, storeProblems),
    ...warmPlaceProblems(bridge).map((text) => `"bridge": ${text}`),
    ...listProblems("nodes", nodes, nodeProblems),
    ...unless(
      preservation === "nodes" || preservation === "outside",
      '"preservation" must be "nodes" or "outside".',
    ),
    ...unless(
      isWhole(daysToExpireRestore, 36_500),
      '"daysToExpireRestore" must be a whole number of days, from 1.',
    ),
    ...mailProblems(mail).map((text) => `"mail": ${text}`),
  ];
}

export type NamedPlace = [name: string, place: Place];

export const overlaps = (a: Place, b: Place, archive: string): boolean =>
  liesIn(a, b, archive) || liesIn(b, a, archive);

/** The places whose content is Bagback's own, and that no space may touch. */
export function keptPlaces(
  { bridge, nodes }: ResolvedSettings,
  { storage }: Pick<ArchiveSettings, "storage">,
): NamedPlace[] {
  return [
    ["bridge storage", bridge],
    ...nodes.map((node): NamedPlace => [`the node ${node.name}`, node]),
    ...storage.map((store): NamedPlace => [`the preservation store ${store.name}`, store]),
  ];
}

function* clashes(
  settings: ResolvedSettings,
  outer: Pick<ArchiveSettings, "storage">,
  archive: string,
): Generator<string> {
  const stores = settings.stores.map(
    (store): NamedPlace => [`the store ${store.id} of ${(store.host ?? "localhost").toLowerCase()}`, store],
  );
  const places = [...stores, ...keptPlaces(settings, outer)];
  for (const [index, [name, place]] of places.entries()) {
    if (liesIn({ folder: "." }, place, archive)) yield `The archive itself is inside ${name}.`;
    for (const [otherName, other] of places.slice(0, index)) {
      if (name === otherName) yield `There is more than one of ${name}.`;
      else if (overlaps(place, other, archive))
        yield `One of ${otherName} and ${name} lies inside the other.`;
    }
  }
}

/** @throws {@link ArchiveError} `INVALID_SETTINGS_FILE`, with all that is wrong. */
export function snapshotSettingsOf(
  outer: Pick<ArchiveSettings, "storage" | "snapshots">,
  archive: string,
): ResolvedSettings {
  const { snapshots: given = {} } = outer;
  const settings = { ...DEFAULTS, ...(isRecord(given) && given) };
  const problems = isRecord(given) ? shapeProblems(settings) : ["It must be an object."];
  if (problems.length === 0) problems.push(...clashes(settings, outer, archive));
  if (problems.length === 0) return settings;
  const message = `"snapshots" in ${printable(join(archive, SETTINGS_FILE))} is wrong:${listed(problems)}`;
  throw new ArchiveError("INVALID_SETTINGS_FILE", message);
}
