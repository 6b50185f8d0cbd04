import http from "node:http";
import https from "node:https";
import { printable } from "@bagback/bagit-stream";
import { messageOf, RegistryError, type RegistryErrorCode } from "../../ports/errors.js";
import type { Clock } from "../../ports/runtime.js";
import { DEFAULT_PATIENCE_MS, retrying } from "../../shared/retry.js";
import { MINUTE, SECOND } from "../../shared/time.js";

/** How to reach APTrust's Registry. */
export interface RegistryConnection {
  /** Such as `https://repo.aptrust.org`, without `/admin-api/v3`. */
  url: string;
  /** The e-mail address of a user whose role is `admin`. */
  user: string;
  key: string;
  clock: Clock;
  /** The longest that one request may take. Default 1 minute. */
  timeoutMs?: number;
  /** How long to keep retrying temporary failures. Default 30 seconds. */
  patienceMs?: number;
}

export type Query = Readonly<Record<string, string | number | boolean | readonly string[]>>;

interface Call {
  query?: Query;
  body?: object;
  /** A longer reply is cut off. */
  maxBytes?: number;
  signal: AbortSignal | undefined;
}

interface Reply {
  status: number;
  location: string;
  /** Empty if the reply was cut off. */
  chunks: Buffer[];
  bytes: number;
}

/** A reply that is still bytes, which take less memory than the objects in them. */
export interface UnparsedReply {
  /** If this is over the call's `maxBytes`, the reply was cut off and cannot be parsed. */
  bytes: number;
  parse(): unknown;
}

const QUOTED_CHARS = 300;
// The Registry answers 500 to a filter or sort column that it does not know. Retrying cannot help.
const PERMANENT_500 = /Invalid query params|ERROR #42/;
// Only a 404 with one of these messages means that the record is missing. Any other may be a proxy's, or a
// wrong URL.
const NO_SUCH_RECORD = /^Not found|no rows in result set/i;

/** Whether `text` can be sent as a header. */
export const fitsHeader = (text: string): boolean => /^[\x20-\x7e]+$/.test(text);

function queryString(query: Query): string {
  const params = new URLSearchParams();
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat().map(String)) {
      // The Registry drops a blank filter, and would list everybody's records.
      if (value.trim() === "") throw new RegistryError("REJECTED", `The filter ${name} is blank.`);
      params.append(name, value);
    }
  }
  return params.size > 0 ? `?${params}` : "";
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function errorMessageIn(reply: unknown): string {
  const { Error: capital, error: lower } = Object(reply);
  return [capital, lower].find((text) => typeof text === "string") ?? "";
}

function codeOf(status: number, message: string, location: string): RegistryErrorCode {
  if (location.includes("/maintenance")) return "UNAVAILABLE";
  if (status === 401 || status === 403 || location.startsWith("/users/")) return "DENIED";
  if (status === 408 || status === 429) return "UNAVAILABLE";
  return status >= 500 && !PERMANENT_500.test(message) ? "UNAVAILABLE" : "REJECTED";
}

async function readUpTo(
  body: AsyncIterable<Buffer>,
  maxBytes: number,
): Promise<Pick<Reply, "chunks" | "bytes">> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > maxBytes) return { chunks: [], bytes };
    chunks.push(chunk);
  }
  return { chunks, bytes };
}

/** The admin API's transport: credentials, timeouts, and the meaning of each failure. */
export class RegistryApi {
  readonly #connection: RegistryConnection;
  readonly #base: string;

  constructor(connection: RegistryConnection) {
    if (!fitsHeader(connection.user) || !fitsHeader(connection.key)) {
      throw new RegistryError("DENIED", "The Registry's user and key must be printable ASCII.");
    }
    this.#connection = connection;
    this.#base = `${connection.url.replace(/\/+$/, "")}/admin-api/v3`;
  }

  /** Retries `call` after temporary failures, for up to `patienceMs`. */
  withRetries<T>(signal: AbortSignal | undefined, call: () => Promise<T>): Promise<T> {
    const { clock, patienceMs = DEFAULT_PATIENCE_MS } = this.#connection;
    return retrying({ clock, patienceMs, signal }, call);
  }

  /** A GET with retries. Undefined if the Registry has no such record. */
  async get(path: string, call: Call): Promise<unknown> {
    return (await this.getUnparsed(path, call)).parse();
  }

  /** A GET with retries, for a page that is fetched ahead of its reader. */
  async getUnparsed(path: string, call: Call): Promise<UnparsedReply> {
    const reply = await this.withRetries(call.signal, async () => {
      const reply = await this.#request("GET", path, call);
      // Throw for a failure here, inside the retry loop, and not later when the reply is parsed.
      if (reply.status !== 200) this.#parse(`GET ${path}`, reply);
      return reply;
    });
    return { bytes: reply.bytes, parse: () => this.#parse(`GET ${path}`, reply) };
  }

  /** One attempt. Undefined if the Registry has no such record. */
  async send(method: "GET" | "PUT" | "POST", path: string, call: Call): Promise<unknown> {
    return this.#parse(`${method} ${path}`, await this.#request(method, path, call));
  }

  #parse(what: string, { status, location, chunks }: Reply): unknown {
    const json = parseJson(Buffer.concat(chunks).toString());
    if (status < 300 && json) return json;

    const message = errorMessageIn(json);
    if (status === 404 && NO_SUCH_RECORD.test(message)) return undefined;
    const detail = location ? `a redirect to ${location}` : message || "a reply that is not its JSON";
    throw new RegistryError(
      codeOf(status, message, location),
      `The Registry answered ${what} with ${status}: ${this.#quote(detail)}`,
    );
  }

  // It follows no redirect, which would carry the key to whatever host that names.
  async #request(method: string, path: string, call: Call): Promise<Reply> {
    const { query = {}, body, maxBytes = Infinity, signal } = call;
    signal?.throwIfAborted();
    const { user, key, clock, timeoutMs = MINUTE } = this.#connection;
    const url = new URL(this.#base + path + queryString(query));
    const headers = {
      accept: "application/json",
      "content-type": "application/json",
      "x-pharos-api-user": user,
      "x-pharos-api-key": key,
    };
    const request = (url.protocol === "https:" ? https : http).request(url, { method, headers, signal });
    let why: string | undefined;
    const cancelTimer = clock.setTimer(timeoutMs, () => {
      why = `no reply within ${timeoutMs / SECOND} s`;
      request.destroy();
    });
    try {
      const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
        request
          .on("response", resolve)
          .on("error", reject)
          .end(body && JSON.stringify(body));
      });
      const content = await readUpTo(response, maxBytes);
      return { status: response.statusCode ?? 0, location: response.headers.location ?? "", ...content };
    } catch (cause) {
      signal?.throwIfAborted();
      why ??= this.#quote(messageOf(cause) || String(Object(cause).code));
      throw new RegistryError("UNAVAILABLE", `The Registry did not answer ${method} ${path}: ${why}`, {
        cause,
      });
    } finally {
      cancelTimer();
    }
  }

  #quote(text: string): string {
    return printable(text.replaceAll(this.#connection.key, "[key]").slice(0, QUOTED_CHARS));
  }
}
