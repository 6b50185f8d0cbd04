import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import {
  HeadObjectCommand,
  type HeadObjectOutput,
  type S3Client,
  type ServiceInputTypes,
  type ServiceOutputTypes,
} from "@aws-sdk/client-s3";
import { StorageError } from "../../ports/errors.js";
import { abortable } from "../../shared/abort.js";
import { checkKey } from "../../shared/port-rules.js";
import type { Command } from "./command.js";
import { type BucketEndpoint, endpointFromRequest, isUnmodified, type SentRequest } from "./endpoint.js";
import { isErrorDocument } from "./error-reply.js";
import { toStorageError } from "./errors.js";
import { acceptGzip, looksUnzipped } from "./unzipping.js";

/**
 * S3 can answer 200 with an error document. The SDK misses some such replies and loses the codes of
 * others, so this changes their status to 500 before the SDK reads them.
 */
function detectErrorsIn200<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
  command: Command<In, Out>,
): void {
  command.middlewareStack.add(
    (next) => async (args) => {
      const result = await next(args);
      const response = result.response as { statusCode: number; body?: unknown };
      if (response.statusCode === 200 && response.body instanceof Readable) {
        const body = await buffer(response.body);
        if (await isErrorDocument(body)) response.statusCode = 500;
        response.body = Readable.from([body], { objectMode: false });
      }
      return result;
    },
    { step: "deserialize", priority: "low" },
  );
}

/** A bucket, or the part of one under a prefix, and the calls that the SDK makes to it. */
export class Bucket {
  readonly client: S3Client;
  readonly name: string;
  readonly prefix: string;
  readonly #isDirect: boolean;
  #endpoint: BucketEndpoint | undefined;
  #isUnmodified: boolean | undefined;

  constructor(client: S3Client, name: string, prefix: string, isDirect: boolean) {
    this.#isDirect = isDirect;
    this.client = client;
    this.name = name;
    this.prefix = prefix;
  }

  /**
   * Where to send requests that bypass the SDK. Undefined until the SDK has had a reply about some object,
   * and whenever the client has been customised.
   */
  endpoint(): BucketEndpoint | undefined {
    if (!this.#endpoint) return undefined;
    // Middleware can be added at any time, so check again in each turn of the event loop.
    if (this.#isUnmodified === undefined) {
      this.#isUnmodified = isUnmodified(this.client);
      setImmediate(() => {
        this.#isUnmodified = undefined;
      });
    }
    return this.#isUnmodified ? this.#endpoint : undefined;
  }

  url(key: string): string {
    return `s3://${this.name}/${this.prefix}${key}`;
  }

  /** The `Bucket` and `Key` of an SDK command. Throws `INVALID_KEY` for a key that is not safe to send. */
  objectParams(key: string): { Bucket: string; Key: string } {
    const Key = this.prefix + key;
    checkKey(key && Key, this.url(""));
    // Gateways and proxies resolve these, which would lead out of the prefix or the bucket.
    if (/(^|\/)\.\.?(\/|$)/.test(Key)) {
      const why = "a name in it is . or ..";
      throw new StorageError(
        "INVALID_KEY",
        `${this.url("")} cannot hold the key ${JSON.stringify(key)}: ${why}.`,
      );
    }
    return { Bucket: this.name, Key };
  }

  /**
   * Our key for a row of a listing. Some stores ignore `EncodingType: url`, so pass the reply's own
   * encoding.
   */
  keyOf(listed: string | undefined, encoding: string | undefined): string {
    const name = listed ?? "";
    return (encoding === "url" ? decodeURIComponent(name.replaceAll("+", " ")) : name).slice(
      this.prefix.length,
    );
  }

  async head(key: string, signal: AbortSignal | undefined): Promise<HeadObjectOutput> {
    const [what, params] = [`read ${this.url(key)}`, this.objectParams(key)];
    const head = await this.send(what, new HeadObjectCommand(params), signal);
    if (!looksUnzipped({ length: head.ContentLength, etag: head.ETag })) return head;
    return this.send(what, acceptGzip(new HeadObjectCommand(params)), signal);
  }

  /** Sends a command whose reply is a document. `what` reads like `read s3://bucket/key`. */
  async send<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
    what: string,
    command: Command<In, Out>,
    signal: AbortSignal | undefined,
  ): Promise<Out> {
    detectErrorsIn200(command);
    return this.open(what, command, signal);
  }

  /** Sends a command and leaves its reply's body unread. */
  async open<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
    what: string,
    command: Command<In, Out>,
    signal: AbortSignal | undefined,
  ): Promise<Out> {
    signal?.throwIfAborted();
    if (this.#isDirect && !this.#endpoint) this.#learnEndpointFrom(command);
    try {
      // The SDK does not watch the signal while it waits for credentials or between its own retries.
      return await abortable(this.client.send(command, { abortSignal: signal }), signal);
    } catch (error) {
      signal?.throwIfAborted();
      throw toStorageError(what, error);
    }
  }

  #learnEndpointFrom<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
    command: Command<In, Out>,
  ): void {
    const { Key } = command.input as { Key?: string };
    if (Key === undefined) return;
    command.middlewareStack.add(
      (next) => async (args) => {
        const result = await next(args);
        this.#endpoint ??= await endpointFromRequest(this.client, args.request as SentRequest, Key).catch(
          () => undefined,
        );
        return result;
      },
      { step: "deserialize", priority: "low" },
    );
  }
}
