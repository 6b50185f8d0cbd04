// The four metadata files of a snapshot's directory.
import { formatManifestLine } from "@bagback/bagit-stream";
import type { ItemRecord, SnapshotRecord } from "../../../ports/snapshot/records.js";
import type { ContentItem } from "../../../ports/snapshot/types.js";
import { PROPERTIES_FILE } from "./layout.js";

const ESCAPES: Readonly<Record<string, string>> = { "\t": "t", "\n": "n", "\f": "f", "\r": "r" };

function escapeProperty(value: string): string {
  return value.replace(/^ |[\\=:#!\p{Cc}]/gu, (char) => {
    if (!/\p{Cc}/u.test(char)) return `\\${char}`;
    return `\\${ESCAPES[char] ?? `u${char.charCodeAt(0).toString(16).padStart(4, "0")}`}`;
  });
}

/**
 * The snapshot's properties file, in Java's format. Its text is fixed and unique to the snapshot, so it
 * also identifies a copy.
 */
export function formatSnapshotProperties(record: SnapshotRecord): string {
  const { space } = record;
  const fields = {
    "duracloud-host": space.host,
    "duracloud-space-id": space.spaceId,
    "duracloud-store-id": space.storeId,
    "snapshot-id": record.id,
    "snapshot-date": new Date(record.snapshotDate).toUTCString().replace(", 0", ", "),
    "owner-id": space.account,
    description: record.description,
    "user-email": record.userEmail ?? "",
    "member-id": record.memberId ?? "",
  };
  const lines = Object.entries(fields).map(([name, value]) => `${name}=${escapeProperty(value)}\n`);
  return `#${new Date(record.startDate).toISOString()}\n${lines.join("")}`;
}

/** Whether this row is the snapshot's own properties file, and no item of the depositor's. */
export const isGenerated = ({ path }: ItemRecord): boolean => path === PROPERTIES_FILE;

export function contentItemOf(item: ItemRecord): ContentItem {
  const { id, path, size, md5, sha256, metadata, headers, sources } = item;
  const standard = Object.entries({
    "content-checksum": md5,
    "content-size": String(size),
    "content-mimetype": headers.contentType ?? metadata["content-mimetype"] ?? "application/octet-stream",
    "content-modified": new Date(sources[0]?.modifiedAt ?? 0).toISOString().slice(0, 19),
    "content-encoding": headers.contentEncoding,
    "content-language": headers.contentLanguage,
    "content-disposition": headers.contentDisposition,
    "cache-control": headers.cacheControl,
    "bagback-path": isGenerated(item) || path === `data/${id}` ? undefined : path,
  }).filter((entry): entry is [string, string] => entry[1] !== undefined);
  const custom = Object.entries(metadata).map(([name, value]) => {
    const clashes = standard.some((field) => field[0] === name && field[1] !== value);
    return [clashes ? `x-amz-meta-${name}` : name, value];
  });
  const contentProperties = Object.fromEntries([...standard, ...custom]);
  return {
    contentId: id,
    contentProperties,
    size,
    md5,
    sha256,
    ...(isGenerated(item) && { generated: true }),
  };
}

/** An array of one-key objects, laid out as DuraCloud lays it out. */
export async function* formatContentProperties(items: AsyncIterable<ItemRecord>): AsyncGenerator<string> {
  let before = "[\n";
  for await (const item of items) {
    const fields = JSON.stringify(contentItemOf(item).contentProperties, null, 4).slice(0, -1);
    yield `${before}{\n  ${JSON.stringify(item.id)}: ${fields}  }\n}`;
    before = ",\n";
  }
  yield "\n]\n";
}

/** The lines of `manifest-<algorithm>.txt`, which is also the payload manifest of the preserved bag. */
export async function* formatManifest(
  items: AsyncIterable<ItemRecord>,
  algorithm: "md5" | "sha256",
): AsyncGenerator<string> {
  for await (const item of items) yield formatManifestLine(item[algorithm], item.path, "0.97");
}
