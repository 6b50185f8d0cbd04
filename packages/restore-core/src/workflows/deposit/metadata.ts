import { type Digests, digestLength } from "@bagback/bagit-stream";
import type { Metadata } from "../../ports/storage.js";
import { splitIdentifier } from "../../shared/identifiers.js";

/** What a stored object says about itself. */
export interface Label {
  /** The identifier of the object that it belongs to. */
  object: string;
  path: string;
  digests: Digests;
}

export const ALGORITHMS = ["md5", "sha256"] as const;

// Providers fold or refuse such spaces in a header.
const UNUSUAL_SPACE = /^ | $| {2}|[^\S ]|\p{Cc}/u;

export function metadataOf({ object, path, digests }: Label): Metadata {
  const { md5 = "", sha256 = "" } = digests;
  const encoded = UNUSUAL_SPACE.test(path);
  return {
    institution: splitIdentifier(object).institution,
    bag: object,
    [encoded ? "bagpath-encoded" : "bagpath"]: encoded ? encodeURIComponent(path) : path,
    md5,
    sha256,
  };
}

function decodeQuery(text: string | undefined): string | undefined {
  try {
    return text && decodeURIComponent(text.replaceAll("+", " "));
  } catch {
    return undefined;
  }
}

/** Undefined unless the metadata names both a bag and a path. Malformed digests are left out. */
export function labelOf(metadata: Metadata): Label | undefined {
  const { institution, bag } = metadata;
  const path = decodeQuery(metadata["bagpath-encoded"]) || metadata.bagpath;
  const object = bag?.includes("/") ? bag : bag && institution && `${institution}/${bag}`;
  if (!object || !path) return undefined;
  const digests: Digests = {};
  for (const algorithm of ALGORITHMS) {
    const digest = metadata[algorithm]?.trim().toLowerCase() ?? "";
    if (digest.length === digestLength(algorithm) && /^[0-9a-f]+$/.test(digest)) digests[algorithm] = digest;
  }
  return { object, path, digests };
}
