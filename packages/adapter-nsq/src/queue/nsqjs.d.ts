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
  }
}
