// Carries an object's metadata from one bucket to another as the very headers that the first one gave.
// Decoding and encoding again would not do: other programs have encodings of their own, and ours is longer.
// As in Node, a header is a string with one character for each byte.

import { isUtf8 } from "node:buffer";
import type { HeadObjectOutput } from "@aws-sdk/client-s3";
import type { Metadata, StoredObject } from "../../ports/storage.js";
import { quoted } from "../../shared/text.js";
import { decodeMetadata, encodeMetadata, fitsInS3, METADATA_PREFIX } from "./metadata.js";

const REDIRECT = "x-amz-website-redirect-location";

/** Verbatim headers come from a snapshot's files, which must not be able to set an ACL, say. */
export const isVerbatimName = (name: string): boolean =>
  name.startsWith(METADATA_PREFIX) || name === "expires" || name === REDIRECT;

const asHeaders = (metadata: Metadata): Metadata =>
  Object.fromEntries(Object.entries(metadata).map(([name, value]) => [METADATA_PREFIX + name, value]));

/** The text that a signature must be made from, for the store to find these bytes signed. */
export const signedText = (value: string): string => Buffer.from(value, "latin1").toString();

function whyUnsignable(value: string): string | undefined {
  if (!isUtf8(Buffer.from(value, "latin1"))) return "is not UTF-8";
  // Stores differ in which of these they fold before they check a signature.
  return /[^\S ]/.test(signedText(value)) ? "has a tab or an unusual space" : undefined;
}

/** Why a bucket could not be given these headers again. */
function problemOf({ Metadata = {}, MissingMeta }: HeadObjectOutput, verbatim: Metadata): string | undefined {
  if (MissingMeta) return `The store holds metadata that it cannot show (entries: ${MissingMeta}).`;
  for (const [name, value] of Object.entries(verbatim)) {
    const why = name.startsWith("x-amz-") && whyUnsignable(value);
    if (why) return `Its header ${quoted(name)} ${why}, so a request that holds it cannot be signed.`;
  }
  // Any other metadata is shown as it was sent, so the store has taken that much before.
  if (!fitsInS3(Metadata) && Object.values(Metadata).some((value) => /=\?utf-8\?[bq]\?/i.test(value)))
    return "The store shows its metadata in RFC 2047's encoding, which is larger than the 2 KB that S3 takes.";
  return undefined;
}

/** An object's metadata as text and, unless that says all, as the store holds it. */
export function metadataOf(head: HeadObjectOutput): Pick<StoredObject, "metadata" | "verbatim" | "inexact"> {
  const { Metadata: held = {}, ExpiresString, WebsiteRedirectLocation } = head;
  const metadata = decodeMetadata(held);
  const others = {
    ...(ExpiresString && { expires: ExpiresString }),
    ...(WebsiteRedirectLocation && { [REDIRECT]: WebsiteRedirectLocation }),
  };
  const encoded = encodeMetadata(metadata);
  const isPlain = Object.entries(held).every(
    ([name, value]) => value === metadata[name] && value === encoded[name],
  );
  if (isPlain && Object.keys(others).length === 0 && !head.MissingMeta) return { metadata };
  const verbatim = { ...asHeaders(held), ...others };
  const inexact = problemOf(head, verbatim);
  return { metadata, verbatim, ...(inexact && { inexact }) };
}
