import { S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { BagbackError } from "../../ports/errors.js";
import { MINUTE, SECOND } from "../../shared/time.js";

/** Options of {@link createS3Client}: any of the SDK's, and a region. */
export interface S3ClientOptions extends S3ClientConfig {
  /** Required, because the SDK would otherwise ask the instance metadata service. */
  region: string;
  /** Default `standard`. */
  defaultsMode?: S3ClientConfig["defaultsMode"];
  /** The most connections to one host. Setting it, or a `requestHandler`, makes reads go through `node:http`. */
  maxSockets?: number;
}

/**
 * Clients made without `maxSockets` or a `requestHandler`. Only their reads may use our own connection
 * pool.
 */
export const clientsWithDefaultNetworking: WeakSet<S3Client> = new WeakSet();

/** An S3 client with the settings that suit {@link S3Storage}. Make one for each provider and region. */
export function createS3Client({ maxSockets, ...options }: S3ClientOptions): S3Client {
  if (!options.region) throw new BagbackError("INVALID_OPTION", "An S3 client needs a region.");
  const pool = { keepAlive: true, maxSockets: maxSockets ?? 512, maxFreeSockets: maxSockets ?? 512 };
  const client = new S3Client({
    // The core retries, and knows when a repeat is safe.
    maxAttempts: 1,
    defaultsMode: "standard",
    forcePathStyle: options.endpoint !== undefined,
    expectContinueHeader: false,
    // S3Storage sends its own checksums, and what it reads is checked against the registry.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    requestHandler: {
      httpAgent: pool,
      httpsAgent: pool,
      connectionTimeout: 30 * SECOND,
      // Only a last resort: completing an upload can be silent for minutes, and the core cuts stalls.
      socketTimeout: 15 * MINUTE,
    },
    ...Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)),
  });
  if (maxSockets === undefined && !options.requestHandler) clientsWithDefaultNetworking.add(client);
  return client;
}
