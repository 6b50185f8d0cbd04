// Publishing over nsqd's TCP port. Its HTTP port knows nothing of AUTH, so only here do the auth server's
// rules apply. Messages are few, so each has a connection of its own and nothing is left to close.
import { QueueError } from "@bagback/restore-core";
import nsq from "nsqjs";
import type { NsqdAddress, OutgoingMessage } from "./http.js";
import { secure } from "./secure-connection.js";
import { MISMATCH, type NsqSecurity } from "./security.js";

const IDLE_SECONDS = 10;
// E_AUTH_FAILED is not among these, since nsqd also says that when its auth server is down.
const REFUSAL = new RegExp(`^(E_(UNAUTHORIZED|INVALID|BAD_)|${MISMATCH})`);
const DELAY_TOO_LONG = /DPUB timeout \d+ out of range 0-(\d+)/;

type Options = NsqSecurity & { signal?: AbortSignal };
type Command = (connection: nsq.WriterNSQDConnection, done: (error?: Error | null) => void) => void;

/** Connects, signs in, sends one command and hangs up. */
async function runCommand(
  address: NsqdAddress,
  { signal, ...security }: Options,
  command: Command,
): Promise<void> {
  signal?.throwIfAborted();
  const connection = new nsq.WriterNSQDConnection(address.host, address.port, { idleTimeout: IDLE_SECONDS });
  secure(connection, address.host, security);
  let giveUp = (): void => {};
  try {
    await new Promise<void>((resolve, reject) => {
      giveUp = () => reject(new Error("the connection ended"));
      signal?.addEventListener("abort", giveUp);
      connection.on("error", reject).on("closed", giveUp);
      connection.on("ready", () => command(connection, (error) => (error ? reject(error) : resolve())));
      connection.connect();
    });
  } catch (cause) {
    signal?.throwIfAborted();
    const reason = (cause as Error).message || String(Object(cause).code);
    const code = REFUSAL.test(reason) ? "REJECTED" : "UNAVAILABLE";
    throw new QueueError(code, `Could not use nsqd at ${address.host}:${address.port}: ${reason}`, { cause });
  } finally {
    signal?.removeEventListener("abort", giveUp);
    connection.conn?.destroy();
  }
}

export async function publishOverTcp(
  address: NsqdAddress,
  message: OutgoingMessage,
  options: Options,
): Promise<void> {
  const publish = (delayMs: number): Promise<void> =>
    runCommand(address, options, (connection, done) =>
      connection.produceMessages(message.topic, [message.body], delayMs, done),
    );
  try {
    await publish(message.delayMs);
  } catch (error) {
    const longest = DELAY_TOO_LONG.exec((error as Error).message)?.[1];
    if (longest === undefined) throw error;
    await publish(Number(longest));
  }
}

/** Throws unless nsqd accepts our TLS and our secret. It publishes nothing and creates no topic. */
export async function trySigningIn(address: NsqdAddress, options: Options): Promise<void> {
  // nsqd says that it requires TLS only in answer to a command. CLS is one that it refuses in any case.
  await runCommand(address, options, (connection) => connection.write("CLS\n")).catch((error: Error) => {
    if (!error.message.endsWith("cannot CLS in current state")) throw error;
  });
}
