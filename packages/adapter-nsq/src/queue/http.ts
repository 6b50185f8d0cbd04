import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { QueueError } from "@bagback/restore-core";
import { type NsqTls, tlsOptions } from "./security.js";

const TIMEOUT_MS = 10_000;

/** Where an nsqd takes subscribers. */
export interface NsqdAddress {
  /** Its broadcast address and port, which are the same whether it was found directly or through lookupd. */
  name: string;
  host: string;
  port: number;
}

export interface OutgoingMessage {
  topic: string;
  body: string;
  delayMs: number;
}

interface HttpOptions {
  /** For an address that starts with `https://`. */
  tls?: NsqTls;
  signal?: AbortSignal;
}

/** Accepts a bare `host:port` too. */
export const httpUrl = (address: string): string =>
  (/^https?:\/\//i.test(address) ? address : `http://${address}`).replace(/\/+$/, "");

async function exchange(
  url: URL,
  body: string | undefined,
  { tls, signal }: HttpOptions,
): Promise<[number, string]> {
  const options = { method: body === undefined ? "GET" : "POST", timeout: TIMEOUT_MS, signal };
  const request =
    url.protocol === "https:"
      ? https.request(url, { ...options, ...tlsOptions(tls) })
      : http.request(url, options);
  request.on("timeout", () => request.destroy(new Error(`no reply within ${TIMEOUT_MS / 1000} s`)));
  const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
    request.on("response", resolve).on("error", reject).end(body);
  });
  return [response.statusCode ?? 0, await text(response)];
}

/** A GET, or with a body a POST. */
async function call(address: string, options: HttpOptions, body?: string): Promise<string> {
  const { signal } = options;
  signal?.throwIfAborted();
  const url = new URL(address);
  const [status, reply] = await exchange(url, body, options).catch((cause) => {
    signal?.throwIfAborted();
    throw new QueueError(
      "UNAVAILABLE",
      `NSQ did not answer at ${url.origin}: ${cause.message || cause.code}`,
      { cause },
    );
  });
  if (status === 200) return reply;
  const reason = /"([A-Z_]+)"/.exec(reply)?.[1] ?? http.STATUS_CODES[status];
  const code = status >= 500 ? "UNAVAILABLE" : "REJECTED";
  const { https_port } = parse(reply);
  const advice = Number.isInteger(https_port) ? ` Use https://${url.hostname}:${https_port}.` : "";
  throw new QueueError(code, `NSQ answered ${url.origin}${url.pathname} with ${status} ${reason}.${advice}`);
}

/** Publishes through nsqd's HTTP port, which needs no connection to be kept alive. */
export async function publish(
  nsqdUrl: string,
  { topic, body, delayMs }: OutgoingMessage,
  signal?: AbortSignal,
): Promise<void> {
  // nsqd refuses a delay over its -max-req-timeout without saying what that is, so halve it until it is
  // accepted.
  for (let defer = delayMs; ; defer = Math.floor(defer / 2)) {
    try {
      const query = new URLSearchParams({ topic, defer: String(defer) });
      const reply = await call(`${nsqdUrl}/pub?${query}`, { signal }, body);
      if (reply === "OK") return;
      throw notNsq(nsqdUrl, "nsqd");
    } catch (error) {
      if (defer === 0 || !(error instanceof QueueError) || !error.message.includes("INVALID_DEFER"))
        throw error;
    }
  }
}

function notNsq(url: string, program: string): QueueError {
  return new QueueError("REJECTED", `${new URL(url).origin} is not the HTTP port of an ${program}.`);
}

function parse(reply: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(reply));
  } catch {
    return {};
  }
}

function addressIn(node: unknown): NsqdAddress | undefined {
  const { broadcast_address: host, tcp_port: port } = Object(node);
  const valid = typeof host === "string" && Number.isInteger(port) && port > 0 && port < 65536;
  return valid ? { name: `${host}:${port}`, host, port } : undefined;
}

/** Every nsqd that this lookupd knows, whether or not it has a given topic yet. */
export async function nodesOf(lookupdUrl: string, { tls, signal }: HttpOptions): Promise<NsqdAddress[]> {
  // nsqlookupd has no TLS, so an https:// address is a proxy's, whose certificate holds its own name.
  const options = { signal, tls: { ...tls, serverName: undefined } };
  const { producers } = parse(await call(`${lookupdUrl}/nodes`, options));
  if (!Array.isArray(producers)) throw notNsq(lookupdUrl, "nsqlookupd");
  return producers.flatMap((node) => addressIn(node) ?? []);
}

/** The TCP address of the nsqd that has this HTTP address. */
export async function nodeAt(nsqdUrl: string, options: HttpOptions): Promise<NsqdAddress> {
  const address = addressIn(parse(await call(`${nsqdUrl}/info`, options)));
  if (!address) throw notNsq(nsqdUrl, "nsqd");
  return { ...address, host: new URL(nsqdUrl).hostname.replace(/^\[|\]$/g, "") };
}
