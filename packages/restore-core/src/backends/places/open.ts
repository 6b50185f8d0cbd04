import { resolve } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { StorageError } from "../../ports/errors.js";
import type { StorageBackend, Stores } from "../../ports/storage.js";
import type { ArchiveContext, Host } from "../../shared/host.js";
import { ioOf } from "../../shared/host.js";
import type { BucketPlace, Place } from "../../shared/settings/place.js";
import { Settings } from "../../shared/settings/settings.js";
import { gather } from "../../shared/watchdog.js";
import { DiskStorage } from "../fs/index.js";
import type { S3StorageOptions } from "../s3/index.js";
import { isFolder } from "./layout.js";

/** Read when the first request is signed, so that a store that is never used needs none. */
function credentialsOf({ bucket, accessKeyVariable, secretKeyVariable }: BucketPlace, variables: Settings) {
  const names = [accessKeyVariable ?? "AWS_ACCESS_KEY_ID", secretKeyVariable ?? "AWS_SECRET_ACCESS_KEY"];
  const [accessKeyId, secretAccessKey] = names.map((name) => variables.text(name));
  const sessionToken = accessKeyVariable ? undefined : variables.text("AWS_SESSION_TOKEN");
  // A profile is left to the SDK, which knows its files, roles and single sign-on.
  if (!accessKeyVariable && !accessKeyId && variables.text("AWS_PROFILE")) return undefined;
  return async () => {
    if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
    const unset = names.filter((name) => !variables.text(name)).join(" and ");
    const alternative = accessKeyVariable ? "" : ", or AWS_PROFILE,";
    throw new StorageError("DENIED", `Set ${unset}${alternative} to reach the bucket ${bucket}.`);
  };
}

export async function openClient(place: BucketPlace, host: Host): Promise<S3StorageOptions["client"]> {
  const { createS3Client } = await import("../s3/index.js");
  const variables = new Settings(host.env);
  const region = place.region ?? variables.text("AWS_REGION", "AWS_DEFAULT_REGION") ?? "us-east-1";
  return createS3Client({ endpoint: place.endpoint, region, credentials: credentialsOf(place, variables) });
}

/** Touches neither disk nor network. The AWS SDK is loaded only for a bucket. */
export async function openPlace(place: Place, archive: string, host: Host): Promise<StorageBackend> {
  if ("folder" in place) return new DiskStorage(resolve(archive, place.folder));
  const { S3Storage } = await import("../s3/index.js");
  const { bucket, prefix, checksums } = place;
  const storageClass = place.storageClass as S3StorageOptions["storageClass"];
  return new S3Storage({ client: await openClient(place, host), bucket, prefix, storageClass, checksums });
}

export function missingFolder(path: string): StorageError {
  return new StorageError(
    "BUCKET_MISSING",
    `The folder ${printable(path)} is missing. Is its disk connected?`,
  );
}

/** Throws unless the folder or bucket is there and lets us in. */
export async function requireReachable(
  place: Place,
  backend: StorageBackend,
  { archive, host, signal }: { archive: string; host: Host; signal?: AbortSignal },
): Promise<void> {
  if (!("folder" in place))
    await gather(ioOf(host, signal), (options) => backend.list("bagback-probe", options));
  else if (!isFolder(resolve(archive, place.folder))) throw missingFolder(resolve(archive, place.folder));
}

/** An archive's preservation stores, by name. */
export async function openStores({ settings, home, ...host }: ArchiveContext): Promise<Stores> {
  const stores: Record<string, StorageBackend> = {};
  for (const store of settings.storage) stores[store.name] = await openPlace(store, home, host);
  return stores;
}

/** Throws unless each of these stores of the archive is there and lets us in. */
export async function requireStores(
  context: ArchiveContext,
  stores: Stores,
  signal?: AbortSignal,
): Promise<void> {
  for (const store of context.settings.storage) {
    const backend = stores[store.name];
    if (backend) await requireReachable(store, backend, { archive: context.home, host: context, signal });
  }
}
