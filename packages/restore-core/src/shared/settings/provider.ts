import type { Settings } from "./settings.js";

/** How an S3 provider differs from AWS. What is left out is found out, or taken to be as at AWS. */
export interface ProviderSettings {
  /**
   * Whether the store checks a CRC32 of all that is written. By default one is sent until the store refuses
   * it. True insists on it. False sends none, for a store that keeps its `aws-chunked` framing in the object.
   */
  checksums?: boolean;
  /**
   * Whether all parts of an upload but the last must have one size. By default they must at Cloudflare R2,
   * and at any store once it has refused an upload for that reason.
   */
  equalParts?: boolean;
  /**
   * Set it to false for a store that ignores the conditions of writes and removals. A call with a condition
   * is then `REJECTED`, and never made blindly. By default it is false only at Google Cloud Storage.
   */
  conditionalWrites?: boolean;
  /** Agrees to pay for the requests to a requester-pays bucket. Default false. */
  requesterPays?: boolean;
}

export const PROVIDER_FIELDS = ["checksums", "equalParts", "conditionalWrites", "requesterPays"] as const;

/** Picks the provider's settings from those of a bucket. */
export function providerSettingsOf(place: ProviderSettings): ProviderSettings {
  return Object.fromEntries(PROVIDER_FIELDS.map((field) => [field, place[field]]));
}

/** Reads the `RESTORE_S3_*` variables. There is none for conditional writes, which workers cannot do without. */
export function providerSettingsFrom(settings: Settings): ProviderSettings {
  const isOn = (name: string): boolean | undefined => {
    const choice = settings.choice(name, ["true", "false"]);
    return choice && choice === "true";
  };
  return {
    checksums: isOn("RESTORE_S3_CHECKSUMS"),
    equalParts: isOn("RESTORE_S3_EQUAL_PARTS"),
    requesterPays: isOn("RESTORE_S3_REQUESTER_PAYS"),
  };
}
