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

const VARIABLES: Readonly<Record<keyof ProviderSettings, string>> = {
  checksums: "RESTORE_S3_CHECKSUMS",
  equalParts: "RESTORE_S3_EQUAL_PARTS",
  conditionalWrites: "RESTORE_S3_CONDITIONAL_WRITES",
  requesterPays: "RESTORE_S3_REQUESTER_PAYS",
};

export const PROVIDER_FIELDS: (keyof ProviderSettings)[] = Object.keys(
  VARIABLES,
) as (keyof ProviderSettings)[];

/** Picks the provider's settings from those of a bucket. */
export function providerSettingsOf(place: ProviderSettings): ProviderSettings {
  return Object.fromEntries(PROVIDER_FIELDS.map((field) => [field, place[field]]));
}

/** Reads the `RESTORE_S3_*` variables. */
export function providerSettingsFrom(settings: Settings): ProviderSettings {
  return Object.fromEntries(
    PROVIDER_FIELDS.map((field) => {
      const choice = settings.choice(VARIABLES[field], ["true", "false"]);
      return [field, choice && choice === "true"];
    }),
  );
}
