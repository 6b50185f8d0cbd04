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

/** AWS Signature Version 4 for S3. The key that it derives is kept for the day. */
export class Signer {
  readonly #region: string;
  #derived = { secret: "", scope: "", key: Buffer.alloc(0) as Buffer };

  constructor(region: string) {
    this.#region = region;
  }

  /** The value of the Authorization header. */
  authorize(
    { method, path, query, headers }: Signable,
    { accessKeyId, secretAccessKey }: Credentials,
  ): string {
    const time = headers["x-amz-date"] ?? "";
    const scope = `${time.slice(0, 8)}/${this.#region}/s3/aws4_request`;
    if (this.#derived.scope !== scope || this.#derived.secret !== secretAccessKey) {
      const key = scope.split("/").reduce(hmac, Buffer.from(`AWS4${secretAccessKey}`));
      this.#derived = { secret: secretAccessKey, scope, key };
    }
    const names = Object.keys(headers).sort();
    const lines = names.map((name) => `${name}:${headers[name]?.trim().replace(/\s+/g, " ")}\n`).join("");
    const signed = names.join(";");
    const request = `${method}\n${path}\n${query}\n${lines}\n${signed}\n${headers["x-amz-content-sha256"]}`;
    const digest = hash("sha256", request);
    const signature = createHmac("sha256", this.#derived.key)
      .update(`AWS4-HMAC-SHA256\n${time}\n${scope}\n${digest}`)
      .digest("hex");
    return `AWS4-HMAC-SHA256 Credential=${accessKeyId}/${scope}, SignedHeaders=${signed}, Signature=${signature}`;
  }
}
