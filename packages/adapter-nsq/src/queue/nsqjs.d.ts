// The part of nsqjs that we use. It ships no types.
declare module "nsqjs" {
  import type { EventEmitter } from "node:events";
  import type { Socket } from "node:net";

  export interface Message {
    readonly id: string;
    readonly body: Buffer;
    finish(): void;
    requeue(delayMs: number, backoff: boolean): void;
    touch(): void;
  }

  export class NSQDConnection extends EventEmitter {
    constructor(host: string, port: number, topic: string, channel: string, options: object);
    /** Null until the tick after `connect`. */
    conn: Socket | null;
    msgTimeout: number;
    maxMsgTimeout: number;
    connect(): void;
    setRdy(count: number): void;
    write(data: string): void;

    // Its insides, which security.ts depends on. Check them when the pinned version changes.
    config: { tls: boolean; authSecret?: string };
    statemachine: { identifyResponse: { tls_v1?: boolean; auth_required?: boolean } };
    outWriter: Socket | null;
    clearIdentifyTimeout(): void;
    startTLS(): void;
    registerStreamListeners(socket: Socket): void;
  }

  export class WriterNSQDConnection extends NSQDConnection {
    constructor(host: string, port: number, options: object);
    produceMessages(
      topic: string,
      bodies: string[],
      delayMs: number,
      done: (error: Error | null) => void,
    ): void;
  }
}
