// The metadata files as DuraCloud's bridge wrote them. Its source is the only specification.

import { SnapshotError } from "../../../ports/snapshot/errors.js";
import { quoted } from "../../../shared/text.js";
import { unescapeProperty } from "../formats/files.js";
import { isSnapshotId, timeOfId } from "../formats/ids.js";
import { CONTENT_PROPERTIES_FILE, PROPERTIES_FILE } from "../formats/layout.js";

export type Properties = Record<string, string>;

const MAX_ID_LENGTH = 200;
/** The zones whose names mean the same everywhere that DuraCloud ran. `Date.parse` knows no others. */
const KNOWN_ZONE = / (?:UTC|GMT|[ECMP][SD]T)$/;

const linesOf = (text: string): string[] => text.split(/\r\n?|\n/);

/** Undefined for a date whose zone is missing or unknown. */
export function parseZonedDate(text: string): number | undefined {
  const time = KNOWN_ZONE.test(text) ? Date.parse(text) : Number.NaN;
  return Number.isNaN(time) ? undefined : time;
}

/** Reads the properties file, which Java writes in no set order. */
export function parseOldProperties(text: string) {
  const fields = new Map<string, string>();
  for (const line of linesOf(text)) {
    const [, name, value = ""] = /^\s*([\w-]+)\s*[=:][ \t]*(.*)$/s.exec(line) ?? [];
    if (name) fields.set(name, unescapeProperty(value));
  }
  const required = (name: string): string => {
    const value = fields.get(name);
    if (value) return value;
    throw new SnapshotError("DAMAGED", `${PROPERTIES_FILE} has no ${name}.`);
  };
  const id = required("snapshot-id");
  if (id.length > MAX_ID_LENGTH || !isSnapshotId(id) || Number.isNaN(timeOfId(id))) {
    const name = quoted(id.slice(0, MAX_ID_LENGTH));
    throw new SnapshotError("DAMAGED", `${PROPERTIES_FILE} names ${name}, which is not a snapshot id.`);
  }
  const snapshotDate = parseZonedDate(fields.get("snapshot-date") ?? "");
  return {
    id,
    isDateGuessed: snapshotDate === undefined,
    snapshotDate: snapshotDate ?? timeOfId(id),
    description: fields.get("description") ?? "",
    userEmail: fields.get("user-email") || undefined,
    memberId: fields.get("member-id") || undefined,
    space: {
      account: required("owner-id"),
      host: required("duracloud-host"),
      storeId: required("duracloud-store-id"),
      spaceId: required("duracloud-space-id"),
    },
  };
}

/** The paths and digests in a manifest. `onFault` gets the number of each line that is neither that nor blank. */
export function* manifestEntries(text: string, onFault: (line: number) => void): Generator<[string, string]> {
  for (const [index, line] of linesOf(text).entries()) {
    const [, digest, path] = /^([\da-f]{32}|[\da-f]{64})[ \t]+\*?(.+)$/is.exec(line) ?? [];
    if (digest && path) yield [path, digest.toLowerCase()];
    else if (line.trim()) onFault(index + 1);
  }
}

/**
 * Reads the bridge's own layout, line by line. It is not always JSON: ids and names are never escaped, and
 * values only since December 2020. A JSON parser would refuse `C:\docs`, and find a tab in `C:\temp`.
 */
function parseBridgeLayout(text: string): [string, Properties][] | undefined {
  if (!text.trimEnd().endsWith("]")) return undefined;
  const entries: [id: string, fields: [string, string][]][] = [];
  for (const line of linesOf(text)) {
    const [, id] = /^ {2}"(.*)": \{$/s.exec(line) ?? [];
    const [, name, value = ""] = /^ {4,}"(.*?)": "(.*)",?$/s.exec(line) ?? [];
    const fields = entries.at(-1)?.[1];
    if (id !== undefined) entries.push([id, []]);
    else if (name !== undefined && fields) fields.push([name, value]);
    else if (!/^(?:[[\]{]|\},?| {2}\})?$/.test(line)) return undefined;
  }
  // One version of the bridge wrote the whole file, so one bare backslash or quote speaks for every value.
  const isEscaped = entries.every(([, fields]) =>
    fields.every(([, value]) => !/[\\"]/.test(value.replace(/\\[\\"]/g, ""))),
  );
  const plain = (value: string): string => (isEscaped ? value.replace(/\\([\\"])/g, "$1") : value);
  return entries.map(([id, fields]) => [
    id,
    Object.fromEntries(fields.map(([name, value]) => [name, plain(value)])),
  ]);
}

function parseJson(text: string): [string, Properties][] | undefined {
  try {
    const entries = (JSON.parse(text) as Record<string, Properties>[]).flatMap(Object.entries);
    const isText = (value: unknown): boolean => typeof value === "string";
    return entries.every(([, fields]) => Object.values(fields).every(isText)) ? entries : undefined;
  } catch {
    return undefined;
  }
}

/** Each item's id and properties. `properties` is the text of the properties file, which shows who wrote both. */
export function parseOldContentProperties(text: string, properties: string): [string, Properties][] {
  const isFromBagback = /^#\d{4}-\d\d-\d\dT/.test(properties);
  const entries = (isFromBagback ? undefined : parseBridgeLayout(text)) ?? parseJson(text);
  if (entries) return entries;
  throw new SnapshotError("DAMAGED", `${CONTENT_PROPERTIES_FILE} is malformed, or cut short.`);
}
