import { printable } from "@bagback/bagit-stream";
import { fitsHeader, type RegistryConnection } from "../backends/aptrust/api.js";
import { BucketTable } from "../backends/aptrust/buckets.js";
import { afterFirstSlash, type Institution } from "../backends/aptrust/holdings.js";
import { AptrustRegistry } from "../backends/aptrust/registry.js";
import { type S3Account, storageSettingsFrom } from "../backends/aptrust/storage-settings.js";
import { nodeRuntime } from "../backends/node/runtime.js";
import { createS3Client, S3Storage } from "../backends/s3/index.js";
import { RegistryError } from "../ports/errors.js";
import type { StorageBackend } from "../ports/storage.js";
import type { WorkAction, WorkItem } from "../ports/work-items.js";
import { type ProviderSettings, providerSettingsFrom } from "../shared/settings/provider.js";
import { Settings } from "../shared/settings/settings.js";
import type { WorkerOptions } from "../workflows/worker/options.js";
import { workerTuningFrom } from "../workflows/worker/variables.js";

/** `name` leaves out the institution: `photos.tar`. `identifier` keeps it: `example.edu/photos.tar`. */
export type KeyStyle = "name" | "identifier";

const KEY_STYLES: readonly KeyStyle[] = ["name", "identifier"];

/** All that `createWorker` needs but a queue. */
export interface AptrustServices extends Omit<WorkerOptions, "queue"> {
  registry: AptrustRegistry;
  workItems: AptrustRegistry;
  /** The items to work on at once, for `consume`, where `*_RESTORER_WORKERS` is set. */
  concurrency: Partial<Record<WorkAction, number>>;
  /** How delivered bags and files are named. */
  keyStyles: { bag: KeyStyle; file: KeyStyle };
  /** An institution's restoration bucket. It throws `REJECTED` if there is none fit to write to. */
  restorationStore(institution: Institution): StorageBackend;
}

function connectionFrom(settings: Settings): Omit<RegistryConnection, "clock"> {
  const url = settings.required("PRESERV_REGISTRY_URL");
  if (url && !(/^https?:\/\/[^\s@?#]+$/i.test(url) && URL.canParse(url))) {
    settings.problem(
      "PRESERV_REGISTRY_URL",
      "must be a URL such as https://repo.aptrust.org, with no password",
    );
  }
  const header = (name: string): string => {
    const value = settings.required(name);
    if (value && !fitsHeader(value)) settings.problem(name, "must be printable ASCII");
    return value;
  };
  settings.choice("PRESERV_REGISTRY_API_VERSION", ["v3"]);
  return {
    url,
    user: header("PRESERV_REGISTRY_API_USER"),
    key: header("PRESERV_REGISTRY_API_KEY"),
    timeoutMs: settings.duration("RESTORE_REGISTRY_TIMEOUT"),
  };
}

/** To APTrust's workers, zero or less means that a number is not set. */
function countFrom(settings: Settings, name: string): number | undefined {
  const count = settings.parsed(name, "a whole number", (text) =>
    /^-?\d{1,9}$/.test(text) ? Number(text) : undefined,
  );
  return count !== undefined && count > 0 ? count : undefined;
}

function countsFrom(settings: Settings, name: string): Partial<Record<WorkAction, number>> {
  return {
    bag: countFrom(settings, `BAG_RESTORER_${name}`),
    file: countFrom(settings, `FILE_RESTORER_${name}`),
    glacier: countFrom(settings, `GLACIER_RESTORER_${name}`),
  };
}

function keyOf({ objectIdentifier, fileIdentifier }: WorkItem, styles: AptrustServices["keyStyles"]): string {
  const [key, style] = fileIdentifier
    ? [fileIdentifier, styles.file]
    : [`${objectIdentifier}.tar`, styles.bag];
  return style === "name" ? afterFirstSlash(key) : key;
}

/** Opens buckets, with one client and so one pool of connections for each endpoint and key. */
function bucketOpener(
  provider: ProviderSettings,
  settings: Settings,
): (account: S3Account, bucket: string) => StorageBackend {
  // A proxy may be named in a settings file, which `process.env` lacks.
  const env = Object.fromEntries(settings.names.map((name) => [name, settings.text(name)]));
  const clients = new Map<string, ReturnType<typeof createS3Client>>();
  return (account, bucket) => {
    const name = JSON.stringify(account);
    const client = clients.get(name) ?? createS3Client({ ...account, env, forcePathStyle: true });
    clients.set(name, client);
    return new S3Storage({ client, bucket, ...provider });
  };
}

/**
 * Reads the variables of APTrust's workers and the `RESTORE_*` ones, and makes no request. It throws
 * one `SettingsError` that names all that are wrong. Pass the {@link Settings} from which you
 * have read your own variables, and their problems are named too.
 */
export function aptrustServices(
  env: Settings | Readonly<Record<string, string | undefined>>,
): AptrustServices {
  const settings = env instanceof Settings ? env : new Settings(env);
  const connection = connectionFrom(settings);
  const { preservation, aws, stateBucket } = storageSettingsFrom(settings);
  const tuning = workerTuningFrom(settings);
  const keyStyles = {
    bag: settings.choice("RESTORE_BAG_KEY", KEY_STYLES) ?? "name",
    file: settings.choice("RESTORE_FILE_KEY", KEY_STYLES) ?? "identifier",
  };
  const provider = providerSettingsFrom(settings);
  const maxAttempts = countsFrom(settings, "MAX_ATTEMPTS");
  const concurrency = countsFrom(settings, "WORKERS");
  if (settings.text("APT_ENV") === "audit")
    settings.problem("APT_ENV", "is audit, in which no worker may run");
  settings.check();

  const open = bucketOpener(provider, settings);
  const buckets = new BucketTable(preservation);
  const registry = new AptrustRegistry({
    ...connection,
    buckets,
    clock: nodeRuntime,
    patienceMs: tuning.patienceMs,
  });

  function restorationStore({ identifier, restoreBucket }: Institution): StorageBackend {
    const preserves = preservation.some(({ bucket }) => bucket === restoreBucket);
    if (restoreBucket && !preserves) return open(aws, restoreBucket);
    const fault = preserves ? "a preservation bucket as its" : "no";
    throw new RegistryError(
      "REJECTED",
      `The Registry gives ${printable(identifier)} ${fault} restoration bucket.`,
    );
  }

  return {
    ...tuning,
    runtime: nodeRuntime,
    registry,
    workItems: registry,
    stores: Object.fromEntries(
      preservation.map(({ store, account, bucket }) => [store, open(account, bucket)]),
    ),
    state: open(aws, stateBucket),
    maxAttempts,
    concurrency,
    keyStyles,
    restorationStore,
    async destinationOf(item, options) {
      const institution = await registry.institutionOf(item, options);
      const key = keyOf(item, keyStyles);
      // The address that depositors are used to: unescaped, and on this host whichever one is set.
      const url = `https://s3.amazonaws.com/${institution.restoreBucket}/${key}`;
      return { store: restorationStore(institution), key, url };
    },
  };
}
