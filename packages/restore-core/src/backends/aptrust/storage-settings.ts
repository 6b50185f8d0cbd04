import type { Settings } from "../../shared/settings/settings.js";
import { accountFor } from "../s3/account.js";
import {
  PROVIDER_DOMAINS,
  type PreservationBucket,
  STORAGE_SITES,
  type StorageSite,
  splitHost,
} from "./buckets.js";

const DEFAULT_REGION = "us-east-1";
const HOST = /^(https?:\/\/)?((?:[\w.-]+|\[[\da-f:]+\])(?::\d{1,5})?)\/?$/i;
const BUCKET = /^[a-z0-9][\w.-]{1,253}[a-z0-9]$/i;

interface Keys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** Without `credentials`, the SDK fetches and renews those of the profile or of a role. */
interface Identity {
  credentials?: Keys;
  profile?: string;
}

/** An S3 endpoint, and who we are to it. */
export interface S3Account extends Identity {
  endpoint: string;
  region: string;
}

export interface StorageSettings {
  /** Best first. */
  preservation: (PreservationBucket & { account: S3Account })[];
  /** Where the state bucket and every restoration bucket are. */
  aws: S3Account;
  stateBucket: string;
}

interface Server {
  scheme: string;
  host: string;
}

/** The first of these variables that is set, or else the first of them. An error should name that one. */
function variableInUse(settings: Settings, names: readonly [string, ...string[]]): string {
  return names.find((name) => settings.text(name)) ?? names[0];
}

function serverFrom(settings: Settings, ...names: [string, ...string[]]): Server {
  const text = settings.required(...names);
  const [, given, host = ""] = HOST.exec(text) ?? [];
  const defaultScheme = ["dev", "test"].includes(settings.text("APT_ENV") ?? "") ? "http://" : "https://";
  const scheme = given?.toLowerCase() ?? defaultScheme;
  // The value is not repeated, since a URL may hold a password.
  if (text && !(host && URL.canParse(scheme + host))) {
    settings.problem(
      variableInUse(settings, names),
      "must be a host, with or without a port, such as s3.amazonaws.com",
    );
  }
  return { scheme, host: host.toLowerCase() };
}

function bucketFrom(settings: Settings, name: string): string | undefined {
  return settings.parsed(name, "a bucket's name", (text) => (BUCKET.test(text) ? text : undefined));
}

/** Half a pair of keys is a mistake, and never a reason to fall back on a role. */
function awsIdentity(settings: Settings): Identity {
  if (settings.text("S3_AWS_KEY", "S3_AWS_SECRET")) {
    return { credentials: keysIn(settings, "S3_AWS_KEY", "S3_AWS_SECRET") };
  }
  if (settings.text("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")) {
    const keys = keysIn(settings, "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY");
    return { credentials: { ...keys, sessionToken: settings.text("AWS_SESSION_TOKEN") } };
  }
  // With no keys set, this gives credentials only in order to refuse them. A daemon should say so as it starts.
  const { credentials: refusal, profile } = accountFor({ bucket: "" }, settings);
  if (refusal) {
    settings.problem("S3_AWS_KEY", "is not set, and no AWS role or profile with credentials was found");
    settings.required("S3_AWS_SECRET");
  }
  return { profile };
}

function keysIn(settings: Settings, key: string, secret: string): Keys {
  return { accessKeyId: settings.required(key), secretAccessKey: settings.required(secret) };
}

function wasabiKeys(settings: Settings): Keys {
  return {
    accessKeyId: settings.required("S3_NEWSTORAGEOPTION_KEY", "S3_WASABI_KEY"),
    secretAccessKey: settings.required("S3_NEWSTORAGEOPTION_SECRET", "S3_WASABI_SECRET"),
  };
}

/** AWS and Wasabi have a host for each region. Any other server holds all its buckets in one. */
function endpointOf(
  { scheme, host }: Server,
  siteRegion: string | undefined,
): Omit<S3Account, keyof Identity> {
  const { domain, region: hostRegion } = splitHost(host);
  const regional = (region = DEFAULT_REGION) => ({ endpoint: `${scheme}s3.${region}.${domain}`, region });
  // One variable serves all of AWS's regions, while each Wasabi site has its own.
  if (domain === PROVIDER_DOMAINS.AWS) return regional(siteRegion ?? hostRegion);
  if (domain === PROVIDER_DOMAINS.Wasabi) return regional(hostRegion ?? siteRegion);
  return { endpoint: scheme + host, region: hostRegion ?? DEFAULT_REGION };
}

function preservationAt(settings: Settings, site: StorageSite): StorageSettings["preservation"] {
  const bucket = bucketFrom(settings, variableInUse(settings, site.variables));
  if (!bucket) return [];
  const place = site.store.replace("Wasabi-", "");
  const [server, identity] =
    site.provider === "AWS"
      ? [serverFrom(settings, "S3_AWS_HOST"), awsIdentity(settings)]
      : [
          serverFrom(settings, `S3_NEWSTORAGEOPTION_HOST_${place}`, `S3_WASABI_HOST_${place}`),
          { credentials: wasabiKeys(settings) },
        ];
  const account = { ...endpointOf(server, site.region), ...identity };
  return [{ store: site.store, bucket, hosts: [server.host, PROVIDER_DOMAINS[site.provider]], account }];
}

/** A site whose bucket is not named is left out, and needs no host or keys. */
export function storageSettingsFrom(settings: Settings): StorageSettings {
  const aws = {
    ...endpointOf(serverFrom(settings, "S3_AWS_HOST"), undefined),
    ...awsIdentity(settings),
  };
  const preservation = STORAGE_SITES.flatMap((site) => preservationAt(settings, site));
  if (!settings.text(...STORAGE_SITES.flatMap((site) => site.variables))) {
    settings.problem("BUCKET_STANDARD_VA", "is not set, nor is any other preservation bucket");
  }

  const stateNames = ["RESTORE_STATE_BUCKET", "STAGING_BUCKET"] as const;
  settings.required(...stateNames);
  const stateBucket = bucketFrom(settings, variableInUse(settings, stateNames)) ?? "";
  if (preservation.some(({ bucket }) => bucket === stateBucket)) {
    settings.problem(
      variableInUse(settings, stateNames),
      "names a preservation bucket, which a restore never writes to",
    );
  }
  return { preservation, aws, stateBucket };
}
