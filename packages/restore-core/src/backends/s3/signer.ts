import { createHmac, hash } from "node:crypto";

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

export interface Signable {
  method: string;
  /** Already encoded. */
  path: string;
  /** Already encoded and sorted. */
  query: string;
  /** All are signed. Names are in lower case, and include `x-amz-date` and `x-amz-content-sha256`. */
  headers: Readonly<Record<string, string>>;
}

const hmac = (key: Uint8Array | string, text: string): Buffer =>
  createHmac("sha256", key).update(text).digest();

/** Percent-encodes all but the characters that RFC 3986 leaves unreserved. */
export function encodeStrictly(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

const BLOCK_BYTES = 64;
const DIGEST_BYTES = 32;

/** HMAC-SHA256 of many ASCII texts under one short key. `createHmac` takes longer to set up than to hash. */
function keyedSha256(key: Uint8Array): (text: string) => string {
  const padded = (mask: number, room: number): Buffer =>
    Buffer.from(Array.from({ length: BLOCK_BYTES + room }, (_, index) => (key[index] ?? 0) ^ mask));
  const outer = padded(0x5c, DIGEST_BYTES);
  let inner = padded(0x36, 0);
  return (text) => {
    if (inner.length !== BLOCK_BYTES + text.length) inner = padded(0x36, text.length);
    inner.write(text, BLOCK_BYTES, "latin1");
    outer.write(hash("sha256", inner, "binary"), BLOCK_BYTES, "latin1");
    return hash("sha256", outer);
  };
}

/** AWS Signature Version 4 for S3. The key that it derives is kept for the day. */
export class Signer {
  readonly #region: string;
  #derived: { secret: string; day: string; scope: string; sign(text: string): string } | undefined;

  constructor(region: string) {
    this.#region = region;
  }

  /** The value of the Authorization header. */
  authorize(
    { method, path, query, headers }: Signable,
    { accessKeyId, secretAccessKey: secret }: Credentials,
  ): string {
    const time = headers["x-amz-date"] ?? "";
    const day = time.slice(0, 8);
    if (this.#derived?.day !== day || this.#derived.secret !== secret) {
      const scope = `${day}/${this.#region}/s3/aws4_request`;
      const key = scope.split("/").reduce(hmac, Buffer.from(`AWS4${secret}`));
      this.#derived = { secret, day, scope, sign: keyedSha256(key) };
    }
    const { scope, sign } = this.#derived;
    const names = Object.keys(headers).sort();
    let lines = "";
    for (const name of names) lines += `${name}:${headers[name]?.trim().replace(/\s+/g, " ")}\n`;
    const signed = names.join(";");
    const request = `${method}\n${path}\n${query}\n${lines}\n${signed}\n${headers["x-amz-content-sha256"]}`;
    const signature = sign(`AWS4-HMAC-SHA256\n${time}\n${scope}\n${hash("sha256", request)}`);
    return `AWS4-HMAC-SHA256 Credential=${accessKeyId}/${scope}, SignedHeaders=${signed}, Signature=${signature}`;
  }
}
