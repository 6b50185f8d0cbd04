import { setImmediate as nextTurn } from "node:timers/promises";
import nsq, { type Message } from "nsqjs";
import type { NsqdAddress } from "./http.js";
import { secure } from "./secure-connection.js";
import type { NsqSecurity } from "./security.js";

const HEARTBEAT_SECONDS = 10;
const CLOSE_MS = 1000;
// These errors mean that one message has timed out. They are no reason to close the connection.
const MESSAGE_TIMED_OUT = /^E_(FIN|REQ|TOUCH)_FAILED/;

export interface SubscriptionOptions {
  address: NsqdAddress;
  security: NsqSecurity;
  topic: string;
  channel: string;
  /** Undefined leaves it to nsqd. */
  messageTimeoutMs: number | undefined;
  onOpen(): void;
  onMessage(message: Message): void;
  onClose(reason: string): void;
}

/**
 * One subscription to one nsqd. It uses nsqjs's connection without its Reader, which backs off,
 * discards messages and loses track of its connections.
 */
export class Subscription {
  isOpen = false;
  /** The messages that came this way and have no verdict yet. */
  readonly inFlight = new Map<string, Message>();
  readonly #connection: nsq.NSQDConnection;
  readonly #closed: Promise<void>;
  #ready = 0;

  constructor({
    address,
    security,
    topic,
    channel,
    messageTimeoutMs,
    onOpen,
    onMessage,
    onClose,
  }: SubscriptionOptions) {
    const connection = new nsq.NSQDConnection(address.host, address.port, topic, channel, {
      messageTimeout: messageTimeoutMs ?? null,
      heartbeatInterval: HEARTBEAT_SECONDS,
      idleTimeout: HEARTBEAT_SECONDS * 2.5,
      // Otherwise nsqd may sit on a message for a quarter of a second.
      outputBufferSize: -1,
    });
    secure(connection, address.host, security);
    let reason = "the connection ended";
    let touchTimer: NodeJS.Timeout | undefined;
    connection.on("error", (error: Error) => {
      if (!MESSAGE_TIMED_OUT.test(error.message)) reason = error.message || String(error);
    });
    connection.on("ready", () => {
      this.isOpen = true;
      const everyMs = Math.min(connection.msgTimeout, connection.maxMsgTimeout) / 3;
      touchTimer = setInterval(() => {
        for (const message of this.inFlight.values()) message.touch();
      }, everyMs);
      onOpen();
    });
    connection.on("message", onMessage);
    this.#closed = new Promise((resolve) => {
      connection.once("closed", () => {
        this.isOpen = false;
        clearInterval(touchTimer);
        onClose(reason);
        resolve();
      });
    });
    this.#connection = connection;
    connection.connect();
  }

  /** Lets nsqd send this many messages beyond those in flight. */
  allow(more: number): void {
    const ready = more > 0 ? this.inFlight.size + more : 0;
    if (!this.isOpen || ready === this.#ready) return;
    this.#ready = ready;
    this.#connection.setRdy(ready);
  }

  /** Closes our side, and waits for nsqd to close its own, which shows that it has read every verdict. */
  async close(): Promise<void> {
    // nsqjs writes a verdict, and opens its socket, a tick after it is asked to.
    await nextTurn();
    const socket = this.#connection.conn;
    const giveUp = (): void => void socket?.destroy(new Error("closed"));
    const timer = setTimeout(giveUp, this.isOpen ? CLOSE_MS : 0);
    if (this.isOpen) socket?.end();
    await this.#closed;
    clearTimeout(timer);
  }
}
