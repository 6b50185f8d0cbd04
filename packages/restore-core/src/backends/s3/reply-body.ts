import type { Readable } from "node:stream";

/** Receives a body's chunks, and then its end or its failure. */
export interface BodySink {
  /** Calling `release` lets the chunk's memory be used again. */
  data(chunk: Uint8Array, release?: () => void): void;
  end(): void;
  fail(cause?: unknown): void;
}

/** The body of a reply, from the SDK, node:http or our own sockets. `flow` starts its delivery. */
export interface ReplyBody {
  flow(sink: BodySink): void;
  pause(): void;
  resume(): void;
  /** Frees the connection of a body that will not be read to its end. */
  drop(): void;
}

/**
 * Adapts a Node stream. If it only wraps another, pass that as `socketStream`, so that `drop` frees the
 * socket.
 */
export function bodyOf(stream: Readable, socketStream?: Readable): ReplyBody {
  stream.on("error", () => {});
  return {
    flow({ data, end, fail }: BodySink): void {
      stream.on("data", data).on("end", end).on("error", fail).on("close", fail);
      if (stream.destroyed) fail(stream.errored);
    },
    pause: () => void stream.pause(),
    resume: () => void stream.resume(),
    drop(): void {
      stream.destroy();
      socketStream?.destroy?.();
    },
  };
}
