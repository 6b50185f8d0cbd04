import { type HeadObjectOutput, RestoreObjectCommand } from "@aws-sdk/client-s3";
import { isStorageError } from "../../ports/errors.js";
import type { StoredObject, ThawOptions } from "../../ports/storage.js";
import type { Bucket } from "./bucket.js";
import { causeOf } from "./errors.js";

// GLACIER_IR is read directly, and Intelligent-Tiering is cold only while it has an archive status.
function isArchived({ StorageClass, ArchiveStatus }: HeadObjectOutput): boolean {
  return StorageClass === "GLACIER" || StorageClass === "DEEP_ARCHIVE" || ArchiveStatus !== undefined;
}

export function temperatureOf(head: HeadObjectOutput): Pick<StoredObject, "temperature" | "expiresAt"> {
  const restore = head.Restore ?? "";
  if (/ongoing-request="true"/.test(restore)) return { temperature: "thawing" };
  if (!isArchived(head)) return { temperature: "warm" };
  if (!/ongoing-request="false"/.test(restore)) return { temperature: "cold" };
  const expiresAt = Date.parse(/expiry-date="([^"]+)"/.exec(restore)?.[1] ?? "");
  return Number.isNaN(expiresAt) ? { temperature: "warm" } : { temperature: "warm", expiresAt };
}

/**
 * Asks S3 to restore an archived object. If S3 refuses, this reads the object's storage class and asks
 * again with a tier and a number of days that the class allows.
 */
export async function requestThaw(
  bucket: Bucket,
  key: string,
  { tier, days, signal }: ThawOptions,
): Promise<void> {
  const ask = async (Tier: ThawOptions["tier"], Days: number | undefined): Promise<void> => {
    const RestoreRequest = { Days, GlacierJobParameters: { Tier } };
    const command = new RestoreObjectCommand({ ...bucket.objectParams(key), RestoreRequest });
    await bucket.send(`thaw ${bucket.url(key)}`, command, signal).catch((error) => {
      const { name } = causeOf(error);
      if (name === "RestoreAlreadyInProgress" || name === "ObjectAlreadyInActiveTierError") return;
      if (name === "GlacierExpeditedRetrievalNotAvailable" && Tier === "Expedited")
        return ask("Standard", Days);
      throw error;
    });
  };
  await ask(tier, days).catch(async (error) => {
    if (!isStorageError(error, "COLD", "REJECTED")) throw error;
    const found = await bucket.head(key, signal);
    if (!isArchived(found)) return;
    const isDeep = found.StorageClass === "DEEP_ARCHIVE" || found.ArchiveStatus === "DEEP_ARCHIVE_ACCESS";
    const fitTier = isDeep && tier === "Expedited" ? "Standard" : tier;
    // Intelligent-Tiering moves the object back for good, and refuses a number of days.
    const fitDays = found.ArchiveStatus === undefined ? days : undefined;
    if (fitTier === tier && fitDays === days) throw error;
    await ask(fitTier, fitDays);
  });
}
