import { Readable } from "node:stream";
import { GetObjectCommand, UploadPartCommand } from "@aws-sdk/client-s3";
import type { Upload } from "../../ports/storage.js";
import type { Bucket } from "./bucket.js";
import type { EncodedPart } from "./encoded-part.js";
import { bodyOf, type ReplyBody } from "./reply-body.js";
import { acceptGzip } from "./unzipping.js";

export interface GetRequest {
  key: string;
  range: string | undefined;
  ifMatch: string | undefined;
  acceptsGzip?: boolean;
}

/** A successful reply to a GET, not yet checked. */
export interface GetReply {
  etag: string | undefined;
  modified: Date | string | undefined;
  length: number | undefined;
  contentRange: string | undefined;
  body: ReplyBody;
}

export interface PartReply {
  etag: string | undefined;
  checksum: string | undefined;
}

/** The two calls that carry payload. Each throws a `StorageError`, or the reason of its signal. */
export interface Transport {
  /** `signal` aborts the request only until the headers arrive. After that, drop the body. */
  get(what: string, request: GetRequest, signal: AbortSignal | undefined): Promise<GetReply>;
  putPart(
    what: string,
    upload: Upload,
    number: number,
    part: EncodedPart,
    signal: AbortSignal,
  ): Promise<PartReply>;
}

async function* joined(batches: AsyncIterable<Uint8Array[]>): AsyncGenerator<Uint8Array> {
  for await (const batch of batches) yield Buffer.concat(batch);
}

/** Makes the payload calls through the SDK, with all of the client's middleware. */
export class SdkTransport implements Transport {
  readonly #bucket: Bucket;

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
  }

  async get(what: string, request: GetRequest, signal?: AbortSignal): Promise<GetReply> {
    const { key, range, ifMatch } = request;
    const command = new GetObjectCommand({
      ...this.#bucket.objectParams(key),
      Range: range,
      IfMatch: ifMatch,
    });
    if (request.acceptsGzip) acceptGzip(command);
    // The SDK may wrap the body in a stream of its own, and destroying that need not free the socket.
    let raw: Readable | undefined;
    command.middlewareStack.add(
      (next) => async (args) => {
        const result = await next(args);
        raw = (result.response as { body: Readable }).body;
        return result;
      },
      { step: "deserialize", priority: "low" },
    );
    const reply = await this.#bucket.open(what, command, signal);
    const body = bodyOf(reply.Body as Readable, raw);
    return {
      etag: reply.ETag,
      modified: reply.LastModified,
      length: reply.ContentLength,
      contentRange: reply.ContentRange,
      body,
    };
  }

  async putPart(
    what: string,
    { key, id }: Upload,
    number: number,
    part: EncodedPart,
    signal: AbortSignal,
  ): Promise<PartReply> {
    const command = new UploadPartCommand({
      ...this.#bucket.objectParams(key),
      UploadId: id,
      PartNumber: number,
    });
    // Attach the body after the SDK's checksum step, so that the client's checksum settings cannot change
    // it.
    command.middlewareStack.add(
      (next, context) => async (args) => {
        const request = args.request as { headers: Record<string, string>; body: unknown };
        const kept = Object.entries(request.headers).filter(
          ([name]) => !/^x-amz-(sdk-)?checksum-/i.test(name),
        );
        request.headers = { ...Object.fromEntries(kept), ...part.headers };
        request.body = Readable.from(joined(part.batches), { objectMode: false });
        // Given its default logger, the SDK prints to the console whenever a streamed request fails.
        const { logger } = context;
        context.logger = undefined;
        return next(args).finally(() => Object.assign(context, { logger }));
      },
      { step: "build", priority: "low" },
    );
    const reply = await this.#bucket.send(what, command, signal);
    return { etag: reply.ETag, checksum: reply.ChecksumCRC32 };
  }
}
