import { StorageError, type StorageErrorCode } from "../../ports/errors.js";

/** What the SDK, the direct path and the network throw. */
export interface VendorError extends Error {
  code?: string;
  $metadata?: { httpStatusCode?: number; attempts?: number };
}

const NAMES: Readonly<Partial<Record<StorageErrorCode, string>>> = {
  NOT_FOUND: "NoSuchKey",
  BUCKET_MISSING: "NoSuchBucket",
  DENIED: `AccessDenied InvalidAccessKeyId SignatureDoesNotMatch ExpiredToken InvalidToken TokenRefreshRequired
    CredentialsProviderError`,
  COLD: "InvalidObjectState",
  UPLOAD_GONE: "NoSuchUpload",
  INVALID_PART: "InvalidPart",
  INVALID_KEY: `KeyTooLongError InvalidURI InvalidObjectName XMinioInvalidObjectName ObjectParentIsFile
    ExistingObjectIsDirectory DirectoryObjectContainsData`,
  NO_SPACE: "QuotaExceeded InsufficientStorage XMinioStorageFull",
  THROTTLED: `SlowDown RequestRateLimitExceeded RequestLimitExceeded Throttling ThrottlingException
    TooManyRequests TooManyRequestsException`,
  // RequestTimeTooSkewed is worth retrying, because its reply also corrects the client's clock.
  UNAVAILABLE: `BadDigest XAmzContentSHA256Mismatch XAmzContentChecksumMismatch IncompleteBody RequestTimeout
    ConditionalRequestConflict OperationAborted RequestTimeTooSkewed TimeoutError`,
  REJECTED: "EntityTooSmall EntityTooLarge InvalidPartOrder NotImplemented",
};

const BY_NAME = new Map(
  Object.entries(NAMES).flatMap(([code, names]) =>
    names.split(/\s+/).map((name) => [name, code as StorageErrorCode] as const),
  ),
);

const BY_STATUS: Readonly<Record<number, StorageErrorCode>> = {
  307: "UNAVAILABLE",
  401: "DENIED",
  403: "DENIED",
  404: "NOT_FOUND",
  408: "UNAVAILABLE",
  412: "CHANGED",
  416: "OUT_OF_RANGE",
  429: "THROTTLED",
  501: "REJECTED",
  507: "NO_SPACE",
};

const NETWORK = /^(E(?!RR_)|HPE_|ERR_(STREAM|SOCKET|SSL_.*(RECORD_MAC|EOF)))/;
/**
 * The only fields of an error that are kept. Others can quote the key id, the session token and the signed
 * request.
 */
const SAFE_FIELDS = new Set([
  "name",
  "message",
  "code",
  "errno",
  "syscall",
  "$fault",
  "$metadata",
  "RequestId",
]);

/** A reply to HEAD has no body, so the SDK has no name for its error. */
const isNameless = ({ name }: VendorError): boolean => /^(Unknown|UnknownError|NotFound|\d+)$/.test(name);

function codeOf(error: VendorError): StorageErrorCode {
  const status = error.$metadata?.httpStatusCode;
  const named = BY_NAME.get(error.name);
  if (named) return named;
  if (status === undefined) return NETWORK.test(error.code ?? "") ? "UNAVAILABLE" : "REJECTED";
  if (status === 503 && isNameless(error)) return "THROTTLED";
  // An error with a 2xx status means that the reply was cut short or corrupt.
  return BY_STATUS[status] ?? (status >= 500 || status < 300 ? "UNAVAILABLE" : "REJECTED");
}

function describe(error: VendorError): string {
  const status = error.$metadata?.httpStatusCode;
  if (status === 301) return "the bucket is in another region than the client's (HTTP 301).";
  if (status === 403 && isNameless(error)) {
    return "access is denied (HTTP 403). Check the credentials, and the rights s3:GetObject and s3:ListBucket.";
  }
  if (status === undefined) return error.message || String(error.code);
  return isNameless(error) ? `HTTP ${status}.` : `${error.name} (HTTP ${status}): ${error.message}`;
}

/**
 * Turns an error from the SDK or the network into a `StorageError`. `what` reads like `read
 * s3://bucket/key`.
 */
export function toStorageError(what: string, thrown: unknown): StorageError {
  if (thrown instanceof StorageError) return thrown;
  const cause: VendorError = thrown instanceof Error ? thrown : new Error(String(thrown));
  for (const field of Object.keys(cause)) if (!SAFE_FIELDS.has(field)) Reflect.deleteProperty(cause, field);
  return new StorageError(codeOf(cause), `Could not ${what}: ${describe(cause)}`, { cause });
}

/** The vendor's error behind one of ours. */
export function causeOf(error: unknown): Partial<VendorError> {
  return (error instanceof StorageError && (error.cause as VendorError | undefined)) || {};
}

/** The error for a reply that claims success but is incomplete or inconsistent. It is worth retrying. */
export function badReply(what: string, why: string, cause?: unknown): StorageError {
  return new StorageError("UNAVAILABLE", `Could not ${what}: ${why}.`, { cause });
}
