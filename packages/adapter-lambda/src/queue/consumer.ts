import { setTimeout as sleep } from "node:timers/promises";
import {
  ChangeMessageVisibilityCommand,
  DeleteMessageCommand,
  type Message,
  ReceiveMessageCommand,
} from "@aws-sdk/client-sqs";
import type { Verdict } from "@bagback/restore-core";
import { decode, type Envelope } from "./envelope.js";
import { callSqs, remainingDelayMs, type SqsQueueOptions, sendMessage, urlOf } from "./sqs-calls.js";

const PAUSE_MS = 1000;

/** Takes the messages of one topic. */
export class Consumer {
  readonly #options: SqsQueueOptions;
  readonly #topic: string;
  readonly #handle: (body: string) => Promise<Verdict>;
  readonly #url: string;
  readonly #visibilitySeconds: number;

  constructor(options: SqsQueueOptions, topic: string, handle: (body: string) => Promise<Verdict>) {
    this.#options = options;
    this.#topic = topic;
    this.#handle = handle;
    this.#url = urlOf(options, topic);
    this.#visibilitySeconds = options.visibilitySeconds ?? 60;
  }

  /** Handles one message at a time until `signal` aborts. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        const message = await this.#receive();
        if (message) await (signal.aborted ? this.#setVisibility(message, 0) : this.#process(message));
      } catch (err) {
        this.#options.log?.warn({ topic: this.#topic, err }, "A message could not be taken or settled.");
        await sleep(PAUSE_MS);
      }
    }
  }

  // A poll is never cut short, since SQS might still give it a message that nobody would see.
  async #receive(): Promise<Message | undefined> {
    const { client, pollSeconds = 5 } = this.#options;
    const command = new ReceiveMessageCommand({
      QueueUrl: this.#url,
      WaitTimeSeconds: pollSeconds,
      VisibilityTimeout: this.#visibilitySeconds,
    });
    return (await callSqs(this.#url, undefined, (options) => client.send(command, options))).Messages?.[0];
  }

  async #process(message: Message): Promise<void> {
    const envelope = decode(message.Body);
    const renew = (): Promise<unknown> =>
      this.#setVisibility(message, this.#visibilitySeconds).catch((err) =>
        this.#options.log?.warn({ topic: this.#topic, err }, "A message in hand may reach another consumer."),
      );
    const renewing = setInterval(renew, (this.#visibilitySeconds * 1000) / 3);
    try {
      const verdict = await this.#verdictOn(envelope);
      // Requeue by sending a new message. Its receive count starts at zero, so waiting never leads to the
      // dead-letter queue.
      if (verdict.action === "requeue") await sendMessage(this.#options, envelope, verdict.delayMs);
    } finally {
      clearInterval(renewing);
    }
    const command = new DeleteMessageCommand({ QueueUrl: this.#url, ReceiptHandle: message.ReceiptHandle });
    await callSqs(this.#url, undefined, (options) => this.#options.client.send(command, options));
  }

  async #verdictOn(envelope: Envelope): Promise<Verdict> {
    const delayMs = remainingDelayMs(envelope) || (envelope.topic === this.#topic ? 0 : PAUSE_MS);
    return delayMs > 0 ? { action: "requeue", delayMs } : this.#handle(envelope.body);
  }

  async #setVisibility({ ReceiptHandle }: Message, VisibilityTimeout: number): Promise<void> {
    const command = new ChangeMessageVisibilityCommand({
      QueueUrl: this.#url,
      ReceiptHandle,
      VisibilityTimeout,
    });
    await callSqs(this.#url, undefined, (options) => this.#options.client.send(command, options));
  }
}
