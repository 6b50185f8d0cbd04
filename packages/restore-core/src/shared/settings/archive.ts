import { resolve } from "node:path";
import { INSTITUTION, isWithin } from "../../backends/places/layout.js";
import { isRecord, type Place, placeProblems, unknownKeys } from "./place.js";

export const SETTINGS_VERSION = 1;

/** One place that holds a copy of each file. */
export type StoreSettings = Place & {
  /** What the registry calls it. It must never change. */
  name: string;
  /** Nothing is written to it or removed from it. */
  readOnly?: boolean;
};

/** The content of an archive's settings file. A relative folder starts at the archive's own. */
export interface ArchiveSettings {
  version: number;
  /** Best first. A deposit writes to all of them. */
  storage: StoreSettings[];
  /** Where restores are delivered. `{institution}` stands for the depositor. */
  restore: Place;
  /** Checked when snapshots are opened. */
  snapshots?: unknown;
}

export function restorePlace({ restore }: ArchiveSettings, institution: string): Place {
  const fill = (text: string): string => text.replaceAll(INSTITUTION, () => institution);
  if ("folder" in restore) return { folder: fill(restore.folder) };
  return { ...restore, bucket: fill(restore.bucket), prefix: restore.prefix && fill(restore.prefix) };
}

/** Whether whatever is written to `inner` lands in `outer`. */
export function liesIn(inner: Place, outer: Place, archive: string): boolean {
  if ("folder" in inner) {
    return "folder" in outer && isWithin(resolve(archive, inner.folder), resolve(archive, outer.folder));
  }
  if ("folder" in outer || inner.bucket !== outer.bucket) return false;
  const [innerHost, outerHost] = [inner, outer].map(({ endpoint }) => endpoint && new URL(endpoint).host);
  return innerHost === outerHost && (inner.prefix ?? "").startsWith(outer.prefix ?? "");
}

function storeProblems(store: unknown): string[] {
  const problems = placeProblems(store, ["name", "readOnly"]);
  if (!isRecord(store)) return problems;
  if (typeof store.name !== "string" || !/^\w[\w.-]*$/.test(store.name)) {
    problems.push('"name" must be made of letters, digits, dots and dashes.');
  }
  if (typeof (store.readOnly ?? false) !== "boolean") problems.push('"readOnly" must be true or false.');
  return problems;
}

function* clashes({ storage, restore }: ArchiveSettings, archive: string): Generator<string> {
  for (const [index, store] of storage.entries()) {
    for (const earlier of storage.slice(0, index)) {
      if (earlier.name === store.name) yield `Two stores are called "${store.name}".`;
      else if (liesIn(store, earlier, archive) || liesIn(earlier, store, archive)) {
        yield `The stores "${earlier.name}" and "${store.name}" are in the same place.`;
      }
    }
    if (liesIn(restore, store, archive)) yield `Restores would be written into the store "${store.name}".`;
    if (liesIn({ folder: "." }, store, archive))
      yield `The archive itself is inside the store "${store.name}".`;
  }
}

/** Everything that keeps `value` from being the settings of the archive in that folder. */
export function settingsProblems(value: unknown, archive: string): string[] {
  if (!isRecord(value)) return ["It must hold one JSON object."];
  const { version, storage, restore } = value;
  const stores: unknown[] = Array.isArray(storage) ? storage : [];
  const problems = [
    ...unknownKeys(value, ["version", "storage", "restore", "snapshots"]),
    ...(version === SETTINGS_VERSION ? [] : [`"version" must be the number ${SETTINGS_VERSION}.`]),
    ...(stores.length > 0 ? [] : ['"storage" must be a list of one or more stores.']),
    ...stores.flatMap((store, index) => storeProblems(store).map((text) => `Store ${index + 1}: ${text}`)),
    ...placeProblems(restore).map((text) => `"restore": ${text}`),
  ];
  return problems.length > 0 ? problems : [...clashes(value as unknown as ArchiveSettings, archive)];
}
