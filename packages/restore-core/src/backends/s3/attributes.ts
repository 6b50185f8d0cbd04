import type { HeadObjectOutput } from "@aws-sdk/client-s3";
import type { ContentHeaders } from "../../ports/storage.js";

const FIELDS = {
  contentType: "ContentType",
  contentEncoding: "ContentEncoding",
  contentLanguage: "ContentLanguage",
  contentDisposition: "ContentDisposition",
  cacheControl: "CacheControl",
} as const;

type SdkHeaders = Pick<HeadObjectOutput, (typeof FIELDS)[keyof typeof FIELDS]>;

export function encodeHeaders(headers: ContentHeaders = {}): SdkHeaders {
  return Object.fromEntries(
    Object.entries(FIELDS).map(([name, field]) => [field, headers[name as keyof ContentHeaders]]),
  );
}

export function decodeHeaders(head: SdkHeaders): ContentHeaders {
  // Some stores keep the framing of the request that wrote the object, which says nothing of its bytes.
  const ContentEncoding = head.ContentEncoding?.replace(/^aws-chunked\s*(,\s*|$)|\s*,\s*aws-chunked$/, "");
  const values = Object.entries(FIELDS).map(([name, field]) => [name, { ...head, ContentEncoding }[field]]);
  return Object.fromEntries(values.filter(([, value]) => value));
}

const UNTAGGED = "untagged ";

/** The ETag. A gateway has none for a file that was put in its folder by hand, so size and time stand in. */
export function versionOf(
  etag: string | undefined,
  size: number,
  modified: Date | string | undefined,
): string | undefined {
  if (etag && etag !== '""') return etag;
  return modified && `${UNTAGGED}${size} ${new Date(modified).getTime()}`;
}

/** The `If-Match` for a version, if the store can check that one. */
export function etagOf(version: string | undefined): string | undefined {
  return version?.startsWith(UNTAGGED) ? undefined : version;
}
