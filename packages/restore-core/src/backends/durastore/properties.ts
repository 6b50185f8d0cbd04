// An item's properties, as DuraStore's headers carry them.

import type { IncomingHttpHeaders } from "node:http";
import { StorageError } from "../../ports/errors.js";
import type { Attributes, StoredObject } from "../../ports/storage.js";

export const PREFIX = "x-dura-meta-";
const DEFAULT_TYPE = "application/octet-stream";

/** What DuraStore works out itself. */
const DERIVED = /^content-(md5|checksum|size|modified|mimetype)$/;
/** S3's own headers, which DuraStore passes on as if they were properties. Some differ in every reply. */
const FROM_S3 =
  /^x-amz-(request-id|id-2|version-id|expiration|restore|storage-class|replication-status|tagging-count|mp-parts-count|missing-meta|(server-side-encryption|checksum|object-lock).*)$/;

const isProperty = (name: string): boolean => !DERIVED.test(name) && !FROM_S3.test(name);

/** S3's ETag, which is the MD5 in hex unless the object was put into the bucket in parts. */
export const checksumOf = (headers: IncomingHttpHeaders): string =>
  String(headers["content-md5"] ?? headers.etag ?? "")
    .replaceAll('"', "")
    .toLowerCase();

/** DuraStore's dates have no zone. Read as UTC, they are written out again as they came. */
const timeOf = (text: string): number => Date.parse(/^[\d-]+T[\d:.]+$/.test(text) ? `${text}Z` : text);

export function objectOf(key: string, headers: IncomingHttpHeaders, url: string): StoredObject {
  const size = Number(headers["content-length"]);
  const modifiedAt = timeOf(headers["last-modified"] ?? "");
  const version = checksumOf(headers);
  if (Number.isNaN(size + modifiedAt) || !version)
    throw new StorageError("REJECTED", `DuraStore gives no size, date or checksum for ${url}`);
  const properties = Object.entries(headers)
    .filter(([name]) => name.startsWith(PREFIX) && isProperty(name.slice(PREFIX.length)))
    .map(([name, value]) => [name.slice(PREFIX.length), String(value)]);
  const { "content-type": contentType, "content-encoding": contentEncoding } = headers;
  return {
    ...{ key, size, modifiedAt, version, temperature: "warm" },
    metadata: Object.fromEntries(properties),
    headers: { ...(contentType && { contentType }), ...(contentEncoding && { contentEncoding }) },
  };
}

/**
 * DuraStore takes only US-ASCII, so any other property is left out and the bytes still arrive. A restore
 * warns of that when it reads the item back.
 */
export function headersOf({ metadata = {}, headers = {} }: Attributes): Record<string, string> {
  const fields = [
    ["content-type", headers.contentType],
    ["content-encoding", headers.contentEncoding],
    ...Object.entries(metadata)
      .filter(([name]) => !DERIVED.test(name))
      .map(([name, value]) => [PREFIX + name, value]),
  ];
  const fits = ([name = "", value]: (string | undefined)[]): boolean =>
    value !== undefined && /^[\w!#$%&'*+.^`|~-]+$/.test(name) && /^[\t\x20-\x7e]*$/.test(value);
  return { "content-type": DEFAULT_TYPE, ...Object.fromEntries(fields.filter(fits)) };
}
