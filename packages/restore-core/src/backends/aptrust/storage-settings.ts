import type { Settings } from "../../shared/settings/settings.js";
import {
  PROVIDER_DOMAINS,
  type PreservationBucket,
  STORAGE_SITES,
  type StorageSite,
  splitHost,
} from "./buckets.js";

const USUAL_REGION = "us-east-1";
const HOST = /^(https?:\/\/)?((?:[\w.-]+|\[[\da-f:]+\])(?::\d{1,5})?)\/?$/i;
const BUCKET = /^[a-z0-9][\w.-]{1,253}[a-z0-9]$/i;

/** An S3 endpoint and the keys for it. */
export interface Account {
  endpoint: string;
  region: string;
  credentials: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
}

export interface StorageSettings {
  /** Best first. */
  preservation: (PreservationBucket & { account: Account })[];
  /** Where the state bucket and every restoration bucket are. */
  aws: Account;
  stateBucket: string;
}

interface Server {
  scheme: string;
  host: string;
}

/** Which of several spellings to read, and to name in a problem. */
function spelling(settings: Settings, names: readonly [string, ...string[]]): string {
  return names.find((name) => settings.text(name)) ?? names[0];
}

function serverFrom(settings: Settings, ...names: [string, ...string[]]): Server {
  const text = settings.required(...names);
  const [, given, host = ""] = HOST.exec(text) ?? [];
  const usual = ["dev", "test"].includes(settings.text("APT_ENV") ?? "") ? "http://" : "https://";
  const scheme = given?.toLowerCase() ?? usual;
  // The value is not repeated, since a URL may hold a password.
  if (text && !(host && URL.canParse(scheme + host))) {
    settings.problem(
      spelling(settings, names),
      "must be a host, with or without a port, such as s3.amazonaws.com",
    );
  }
  return { scheme, host: host.toLowerCase() };
}

function bucketFrom(settings: Settings, name: string): string | undefined {
  return settings.parsed(name, "a bucket's name", (text) => (BUCKET.test(text) ? text : undefined));
}

// The SDK is never left to search for keys, which would end at the instance metadata address.
function awsKeys(settings: Settings): Account["credentials"] {
  if (settings.text("AWS_ACCESS_KEY_ID") && !settings.text("S3_AWS_KEY", "S3_AWS_SECRET")) {
    return {
      accessKeyId: settings.required("AWS_ACCESS_KEY_ID"),
      secretAccessKey: settings.required("AWS_SECRET_ACCESS_KEY"),
      sessionToken: settings.text("AWS_SESSION_TOKEN"),
    };
  }
  return {
    accessKeyId: settings.required("S3_AWS_KEY"),
    secretAccessKey: settings.required("S3_AWS_SECRET"),
  };
}

function wasabiKeys(settings: Settings): Account["credentials"] {
  return {
    accessKeyId: settings.required("S3_NEWSTORAGEOPTION_KEY", "S3_WASABI_KEY"),
    secretAccessKey: settings.required("S3_NEWSTORAGEOPTION_SECRET", "S3_WASABI_SECRET"),
  };
}

/** AWS and Wasabi have a host for each region. Any other server holds all its buckets in one. */
function endpointOf({ scheme, host }: Server, siteRegion: string | undefined): Omit<Account, "credentials"> {
  const { domain, region: hostRegion } = splitHost(host);
  const regional = (region = USUAL_REGION) => ({ endpoint: `${scheme}s3.${region}.${domain}`, region });
  // One variable serves all of AWS's regions, while each Wasabi site has its own.
  if (domain === PROVIDER_DOMAINS.AWS) return regional(siteRegion ?? hostRegion);
  if (domain === PROVIDER_DOMAINS.Wasabi) return regional(hostRegion ?? siteRegion);
  return { endpoint: scheme + host, region: hostRegion ?? USUAL_REGION };
}

function preservationAt(settings: Settings, site: StorageSite): StorageSettings["preservation"] {
  const bucket = bucketFrom(settings, spelling(settings, site.variables));
  if (!bucket) return [];
  const place = site.store.replace("Wasabi-", "");
  const [server, credentials] =
    site.provider === "AWS"
      ? [serverFrom(settings, "S3_AWS_HOST"), awsKeys(settings)]
      : [
          serverFrom(settings, `S3_NEWSTORAGEOPTION_HOST_${place}`, `S3_WASABI_HOST_${place}`),
          wasabiKeys(settings),
        ];
  const account = { ...endpointOf(server, site.region), credentials };
  return [{ store: site.store, bucket, hosts: [server.host, PROVIDER_DOMAINS[site.provider]], account }];
}

/** A site whose bucket is not named is left out, and needs no host or keys. */
export function storageSettingsFrom(settings: Settings): StorageSettings {
  const aws = {
    ...endpointOf(serverFrom(settings, "S3_AWS_HOST"), undefined),
    credentials: awsKeys(settings),
  };
  const preservation = STORAGE_SITES.flatMap((site) => preservationAt(settings, site));
  if (!settings.text(...STORAGE_SITES.flatMap((site) => site.variables))) {
    settings.problem("BUCKET_STANDARD_VA", "is not set, nor is any other preservation bucket");
  }

  const stateNames = ["RESTORE_STATE_BUCKET", "STAGING_BUCKET"] as const;
  settings.required(...stateNames);
  const stateBucket = bucketFrom(settings, spelling(settings, stateNames)) ?? "";
  if (preservation.some(({ bucket }) => bucket === stateBucket)) {
    settings.problem(
      spelling(settings, stateNames),
      "names a preservation bucket, which a restore never writes to",
    );
  }
  return { preservation, aws, stateBucket };
}
