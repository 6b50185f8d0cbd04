import { type ClientRequest, request as httpRequest, type IncomingMessage } from "node:http";
import { request as httpsRequest } from "node:https";
import { text } from "node:stream/consumers";
import type { Upload } from "../ports/storage.js";
import { abortable } from "../support/port-rules.js";
import type { Bucket } from "./bucket.js";
import { classify, type VendorError } from "./failures.js";
import type { PartWire } from "./part-wire.js";
import { encodeKey, type Route } from "./route.js";
import { encodeStrictly } from "./signer.js";
import { type GetReply, type GetRequest, type PartReply, SdkTransport, type Transport } from "./transport.js";

const NO_PAYLOAD = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

interface Call {
  method: "GET" | "PUT";
  key: string;
  query: string;
  headers: Record<string, string>;
  body?: AsyncIterable<Uint8Array[]>;
}

/** An error in the shape of the SDK's, so that both are classified alike. */
function refusal(status: number | undefined, document: string): VendorError {
  const field = (name: string): string | undefined => new RegExp(`<${name}>([^<]*)`).exec(document)?.[1];
  const name = field("Code") ?? (document === "" ? "Unknown" : "Error");
  return Object.assign(new Error(field("Message") ?? "The reply is not S3's."), {
    name,
    $metadata: { httpStatusCode: status },
  });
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

/** Each batch leaves in one system call, while the next is being made. */
async function pump(batches: AsyncIterable<Uint8Array[]>, request: ClientRequest): Promise<void> {
  let written: Promise<unknown> | undefined;
  for await (const batch of batches) {
    await written;
    if (request.destroyed) return;
    written = new Promise((resolve) => {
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

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
    this.#sdk = new SdkTransport(bucket);
  }

  async get(what: string, request: GetRequest, signal: AbortSignal | undefined): Promise<GetReply> {
    const route = this.#bucket.route();
    if (!route) return this.#sdk.get(what, request, signal);
    const headers: Record<string, string> = { "x-amz-content-sha256": NO_PAYLOAD };
    if (request.range !== undefined) headers.range = request.range;
    if (request.ifMatch !== undefined) headers["if-match"] = request.ifMatch;
    const call = { method: "GET", key: request.key, query: "", headers } as const;
    return this.#exchange(what, route, call, signal, (body) => {
      const {
        etag,
        "last-modified": modified,
        "content-length": length,
        "content-range": contentRange,
      } = body.headers;
      const drop = (): void => void body.destroy();
      return {
        etag,
        modified,
        length: length === undefined ? undefined : Number(length),
        contentRange,
        body,
        drop,
      };
    });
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
      const document = await text(reply);
      if (document.includes("<Error>") || !wire.isSent) throw refusal(500, document);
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
      const opened = await this.#open(route, call, signal);
      request = opened;
      if (signal?.aborted) cut();
      signal?.addEventListener("abort", cut);
      const reply = await new Promise<IncomingMessage>((resolve, reject) => {
        opened.on("response", resolve).on("error", reject);
        if (call.body) pump(call.body, opened).catch(reject);
        else opened.end();
      });
      if (reply.statusCode === 200 || reply.statusCode === 206) return await accept(reply);
      throw this.#heed(reply, refusal(reply.statusCode, await text(reply)));
    } catch (error) {
      if (!request?.writableFinished) cut();
      signal?.throwIfAborted();
      throw classify(what, error);
    } finally {
      signal?.removeEventListener("abort", cut);
    }
  }

  async #open(
    route: Route,
    { method, key, query, headers }: Call,
    signal?: AbortSignal,
  ): Promise<ClientRequest> {
    const { config } = this.#bucket.client;
    const path = route.basePath + encodeKey(this.#bucket.locate(key).Key);
    // The client keeps its credentials, and renews them before they expire.
    const credentials = await abortable(config.credentials(), signal);
    headers.host = route.host;
    headers["x-amz-date"] = new Date(Date.now() + config.systemClockOffset)
      .toISOString()
      .replace(/[-:]|\.\d+/g, "");
    if (credentials.sessionToken) headers["x-amz-security-token"] = credentials.sessionToken;
    headers.authorization = route.signer.authorize({ method, path, query, headers }, credentials);
    headers["user-agent"] = route.userAgent;
    const { hostname: host, port, agent } = route;
    const send = route.isSecure ? httpsRequest : httpRequest;
    const request = send({ method, host, port, agent, headers, path: query ? `${path}?${query}` : path });
    limitWaits(request, route);
    return request;
  }

  /** As the SDK does, takes the store's word for the time, so that the next try is signed right. */
  #heed({ headers }: IncomingMessage, error: VendorError): VendorError {
    const offset = Date.parse(headers.date ?? "") - Date.now();
    if (error.name === "RequestTimeTooSkewed" && offset)
      this.#bucket.client.config.systemClockOffset = offset;
    return error;
  }
}
