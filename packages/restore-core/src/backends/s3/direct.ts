import { type ClientRequest, request as httpRequest, type IncomingMessage } from "node:http";
import { request as httpsRequest } from "node:https";
import { buffer } from "node:stream/consumers";
import type { Upload } from "../../ports/storage.js";
import { abortable } from "../../shared/abort.js";
import type { Bucket } from "./bucket.js";
import { withOurNetworking } from "./client.js";
import { Connections } from "./connections.js";
import { errorFromReply, isErrorDocument, readErrorBody } from "./error-reply.js";
import { classify, spoiled, type VendorError } from "./failures.js";
import type { PartWire } from "./part-wire.js";
import { encodeKey, type Route } from "./route.js";
import { type Credentials, encodeStrictly } from "./signer.js";
import {
  bodyOf,
  type GetReply,
  type GetRequest,
  type PartReply,
  SdkTransport,
  type Transport,
} from "./transport.js";

const NO_PAYLOAD = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

interface Call {
  method: "GET" | "PUT";
  key: string;
  query: string;
  headers: Record<string, string>;
  body?: AsyncIterable<Uint8Array[]>;
}

/** Who signs, and when. */
interface Stamp {
  credentials: Credentials;
  time: string;
}

function limitWaits(request: ClientRequest, { connectionTimeoutMs, socketTimeoutMs }: Route): void {
  const giveUp = (): void => {
    request.destroy(Object.assign(new Error("The connection timed out."), { code: "ETIMEDOUT" }));
  };
  if (socketTimeoutMs) request.setTimeout(socketTimeoutMs, giveUp);
  if (!connectionTimeoutMs || request.reusedSocket) return;
  request.once("socket", (socket) => {
    if (!socket.connecting) return;
    const timer = setTimeout(giveUp, connectionTimeoutMs);
    socket.once("connect", () => clearTimeout(timer)).once("close", () => clearTimeout(timer));
  });
}

/** Each batch leaves in one system call, and has left before the next is asked for. */
async function pump(batches: AsyncIterable<Uint8Array[]>, request: ClientRequest): Promise<void> {
  for await (const batch of batches) {
    if (request.destroyed) return;
    await new Promise((resolve) => {
      request.cork();
      for (const [index, piece] of batch.entries())
        request.write(piece, index === batch.length - 1 ? resolve : undefined);
      if (batch.length === 0) resolve(undefined);
      request.uncork();
    });
  }
  if (!request.destroyed) request.end();
}

/** Makes the payload calls without the SDK, at a fraction of its CPU time, whenever the bucket has a route. */
export class DirectTransport implements Transport {
  readonly #bucket: Bucket;
  readonly #sdk: SdkTransport;
  /** One serves all the calls of a turn of the event loop. */
  #stamp: Stamp | undefined;
  #useSockets: boolean;
  #connections: Connections | undefined;

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
    this.#sdk = new SdkTransport(bucket);
    this.#useSockets = withOurNetworking.has(bucket.client);
  }

  async get(what: string, request: GetRequest, signal: AbortSignal | undefined): Promise<GetReply> {
    const route = this.#bucket.route();
    if (!route) return this.#sdk.get(what, request, signal);
    const headers: Record<string, string> = { "x-amz-content-sha256": NO_PAYLOAD };
    if (request.range !== undefined) headers.range = request.range;
    if (request.ifMatch !== undefined) headers["if-match"] = request.ifMatch;
    const call = { method: "GET", key: request.key, query: "", headers } as const;
    if (this.#useSockets) return this.#getOnSocket(what, route, call, signal);
    return this.#exchange(what, route, call, signal, (reply) => {
      const {
        etag,
        "last-modified": modified,
        "content-length": length,
        "content-range": contentRange,
      } = reply.headers;
      return {
        etag,
        modified,
        length: length === undefined ? undefined : Number(length),
        contentRange,
        body: bodyOf(reply),
      };
    });
  }

  async #getOnSocket(
    what: string,
    route: Route,
    call: Call,
    signal: AbortSignal | undefined,
  ): Promise<GetReply> {
    let drop = (): void => {};
    try {
      const path = this.#sign(route, call, this.#stamp ?? (await this.#newStamp(signal)));
      signal?.throwIfAborted();
      this.#connections ??= new Connections(route);
      const exchange = this.#connections.get(path, call.headers);
      drop = () => exchange.drop();
      signal?.addEventListener("abort", drop);
      const reply = await exchange.head;
      const { status, length } = reply;
      if (status >= 300) {
        throw this.#heed(reply.header("date"), await errorFromReply(status, await readErrorBody(reply)));
      }
      if (length !== undefined && (status === 200 || status === 206)) {
        return {
          etag: reply.header("etag"),
          modified: reply.header("last-modified"),
          length,
          contentRange: reply.header("content-range"),
          body: reply,
        };
      }
      // The next try goes through node:http, which knows every way to frame a reply.
      this.#useSockets = false;
      throw spoiled(what, "the reply has no length");
    } catch (error) {
      drop();
      signal?.throwIfAborted();
      throw classify(what, error);
    } finally {
      signal?.removeEventListener("abort", drop);
    }
  }

  async putPart(
    what: string,
    upload: Upload,
    number: number,
    wire: PartWire,
    signal: AbortSignal,
  ): Promise<PartReply> {
    const route = this.#bucket.route();
    if (!route) return this.#sdk.putPart(what, upload, number, wire, signal);
    const query = `partNumber=${number}&uploadId=${encodeStrictly(upload.id)}`;
    const call = {
      method: "PUT",
      key: upload.key,
      query,
      headers: { ...wire.headers },
      body: wire.batches,
    } as const;
    return this.#exchange(what, route, call, signal, async (reply) => {
      const body = await buffer(reply);
      if (!wire.isSent || (await isErrorDocument(body))) throw await errorFromReply(500, body);
      return {
        etag: reply.headers.etag,
        checksum: reply.headers["x-amz-checksum-crc32"] as string | undefined,
      };
    });
  }

  async #exchange<T>(
    what: string,
    route: Route,
    call: Call,
    signal: AbortSignal | undefined,
    accept: (reply: IncomingMessage) => T | Promise<T>,
  ): Promise<T> {
    let request: ClientRequest | undefined;
    const cut = (): void => void request?.destroy();
    try {
      const { hostname: host, port, agent } = route;
      const send = route.isSecure ? httpsRequest : httpRequest;
      const path = this.#sign(route, call, await this.#newStamp(signal));
      const opened = send({ method: call.method, host, port, agent, path, headers: call.headers });
      limitWaits(opened, route);
      request = opened;
      if (signal?.aborted) cut();
      signal?.addEventListener("abort", cut);
      const reply = await new Promise<IncomingMessage>((resolve, reject) => {
        opened.on("response", resolve).on("error", reject);
        if (call.body) pump(call.body, opened).catch(reject);
        else opened.end();
      });
      if (reply.statusCode === 200 || reply.statusCode === 206) return await accept(reply);
      throw this.#heed(reply.headers.date, await errorFromReply(reply.statusCode, await buffer(reply)));
    } catch (error) {
      if (!request?.writableFinished) cut();
      signal?.throwIfAborted();
      throw classify(what, error);
    } finally {
      signal?.removeEventListener("abort", cut);
    }
  }

  /** The client keeps its credentials, and renews them before they expire. */
  async #newStamp(signal: AbortSignal | undefined): Promise<Stamp> {
    const { config } = this.#bucket.client;
    const credentials = await abortable(config.credentials(), signal);
    const time = new Date(Date.now() + config.systemClockOffset).toISOString().replace(/[-:]|\.\d+/g, "");
    if (!this.#stamp) {
      setImmediate(() => {
        this.#stamp = undefined;
      });
    }
    this.#stamp = { credentials, time };
    return this.#stamp;
  }

  /** Adds to the call's headers, and gives its path. */
  #sign(route: Route, { method, key, query, headers }: Call, { credentials, time }: Stamp): string {
    const path = route.basePath + encodeKey(this.#bucket.locate(key).Key);
    headers.host = route.host;
    headers["x-amz-date"] = time;
    if (credentials.sessionToken) headers["x-amz-security-token"] = credentials.sessionToken;
    headers.authorization = route.signer.authorize({ method, path, query, headers }, credentials);
    headers["user-agent"] = route.userAgent;
    return query ? `${path}?${query}` : path;
  }

  /** As the SDK does, takes the store's word for the time, so that the next try is signed right. */
  #heed(date: string | undefined, error: VendorError): VendorError {
    const offset = Date.parse(date ?? "") - Date.now();
    if (error.name === "RequestTimeTooSkewed" && offset)
      this.#bucket.client.config.systemClockOffset = offset;
    return error;
  }
}
