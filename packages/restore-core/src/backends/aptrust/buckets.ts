import type { Copy } from "../../ports/registry.js";

/** One of APTrust's places for preservation copies. */
export interface StorageSite {
  /** Its name in `Stores`, such as `Glacier-OH`. */
  store: string;
  provider: "AWS" | "Wasabi";
  region: string;
  /** The variables that may name its bucket. The first that is set counts. */
  variables: readonly [string, ...string[]];
}

function aws(store: string, region: string): StorageSite {
  return {
    store,
    provider: "AWS",
    region,
    variables: [`BUCKET_${store.toUpperCase().replaceAll("-", "_")}`],
  };
}

// APTrust's deployment sets the first variable, while its image's `.env` has test values in the second. So
// the first wins.
function wasabi(place: string, region: string): StorageSite {
  const variables = [`BUCKET_NEWSTORAGEOPTION_${place}`, `BUCKET_WASABI_${place}`] as const;
  return { store: `Wasabi-${place}`, provider: "Wasabi", region, variables };
}

/** APTrust's eleven sites, the best to restore from first. */
export const STORAGE_SITES: readonly StorageSite[] = [
  aws("Standard-VA", "us-east-1"),
  wasabi("VA", "us-east-1"),
  wasabi("OR", "us-west-1"),
  wasabi("TX", "us-central-1"),
  aws("Standard-OR", "us-west-2"),
  aws("Glacier-VA", "us-east-1"),
  aws("Glacier-OH", "us-east-2"),
  aws("Glacier-OR", "us-west-2"),
  aws("Glacier-Deep-VA", "us-east-1"),
  aws("Glacier-Deep-OH", "us-east-2"),
  aws("Glacier-Deep-OR", "us-west-2"),
];

export const PROVIDER_DOMAINS = { AWS: "amazonaws.com", Wasabi: "wasabisys.com" } as const;

/** A bucket that storage URLs may name. */
export interface PreservationBucket {
  /** Its name in `Stores`. */
  store: string;
  bucket: string;
  /** The hosts that its URLs may have, each with or without `s3.` and a region in front. */
  hosts: readonly string[];
}

/** Splits `s3.us-west-2.amazonaws.com`, and the older `s3-us-west-2.amazonaws.com`. */
export function splitHost(host: string): { domain: string; region: string | undefined } {
  const [, region, domain = ""] =
    /^(?:s3(?:[.-]([a-z]{2}(?:-[a-z]+)+-\d+))?\.)?(.*)$/s.exec(host.toLowerCase()) ?? [];
  return { domain, region };
}

const STORAGE_URL = /^https?:\/\/(?:[^/@]*@)?([^/]+)\/([^/]+)\/(.+)$/is;

/** Maps the Registry's storage URLs to stores and keys. No request is ever sent to such a URL. */
export class BucketTable {
  readonly #places = new Map<string, { store: string; rank: number }>();

  /** `buckets` are given best first. */
  constructor(buckets: readonly PreservationBucket[]) {
    for (const [rank, { store, bucket, hosts }] of buckets.entries()) {
      for (const place of hosts.map((host) => `${splitHost(host).domain}/${bucket}`)) {
        if (!this.#places.has(place)) this.#places.set(place, { store, rank });
      }
    }
  }

  /**
   * The copies at these URLs, best first. A copy in an unknown bucket comes last, with `host/bucket` as
   * its store.
   */
  copiesAt(urls: readonly string[]): Copy[] {
    const copies: Copy[] = [];
    for (const { store, key } of urls.map((url) => this.#locate(url)).sort(byRank)) {
      if (!copies.some((copy) => copy.store === store && copy.key === key)) copies.push({ store, key });
    }
    return copies;
  }

  #locate(url: string): Located {
    const [, host, bucket, key = url] = STORAGE_URL.exec(url.trim()) ?? [];
    if (host === undefined) return { store: "(no bucket)", key, rank: UNRANKED };
    const place = this.#places.get(`${splitHost(host).domain}/${bucket}`);
    return { store: place?.store ?? `${host}/${bucket}`, key, rank: place?.rank ?? UNRANKED };
  }
}

type Located = Copy & { rank: number };
const UNRANKED = Number.MAX_SAFE_INTEGER;

// The Registry lists storage records in no set order, and a plan must not depend on it.
function byRank(a: Located, b: Located): number {
  return a.rank - b.rank || (`${a.store}/${a.key}` < `${b.store}/${b.key}` ? -1 : 1);
}
