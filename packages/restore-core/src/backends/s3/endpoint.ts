import type { Agent } from "node:http";
import { S3Client } from "@aws-sdk/client-s3";
import { encodeStrictly, Signer } from "./signer.js";

/** A request as the SDK put it on the wire. */
export interface SentRequest {
  method: string;
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  query?: Record<string, string>;
  headers: Record<string, string>;
}

interface HandlerSettings {
  httpAgent?: Agent;
  httpsAgent?: Agent;
  connectionTimeout?: number;
  socketTimeout?: number;
  defaultSocketTimeout?: number;
  throwOnRequestTimeout?: boolean;
}

/** The address, agent, timeouts and signer with which the caller's client reaches a bucket's objects. */
export interface BucketEndpoint {
  isSecure: boolean;
  hostname: string;
  port: number | undefined;
  host: string;
  /** What comes before an encoded key. */
  basePath: string;
  userAgent: string;
  agent: Agent;
  connectionTimeoutMs: number | undefined;
  socketTimeoutMs: number | undefined;
  signer: Signer;
}

let reference: { client: S3Client; middleware: string } | undefined;

/** Whether the client can be bypassed: it has no middleware, handler, logger or redirects of its own. */
export function isUnmodified(client: S3Client): boolean {
  if (!reference) {
    const credentials = { accessKeyId: "unused", secretAccessKey: "unused" };
    const unused = new S3Client({ region: "us-east-1", defaultsMode: "standard", credentials });
    reference = { client: unused, middleware: unused.middlewareStack.identify().join() };
  }
  const [{ config }, plain] = [client, reference.client.config];
  return (
    client.send === reference.client.send &&
    config.requestHandler.handle === plain.requestHandler.handle &&
    config.logger.constructor === plain.logger.constructor &&
    !config.followRegionRedirects &&
    client.middlewareStack.identify().join() === reference.middleware
  );
}

export const encodeKey = (key: string): string => key.replace(/[^\w.~/-]+/g, encodeStrictly);

/**
 * Derives the endpoint from a request for `key` that the SDK sent. Undefined unless our signature for that
 * request equals the SDK's, which rules out directory buckets, multi-region access points and custom
 * signers.
 */
export async function endpointFromRequest(
  client: S3Client,
  sent: SentRequest,
  key: string,
): Promise<BucketEndpoint | undefined> {
  const { method, protocol, hostname, port, path } = sent;
  const headers = Object.fromEntries(
    Object.entries(sent.headers).map(([name, value]) => [name.toLowerCase(), value]),
  );
  const settings = (
    client.config.requestHandler as { httpHandlerConfigs?(): HandlerSettings }
  ).httpHandlerConfigs?.();
  const isSecure = protocol === "https:";
  const agent = isSecure ? settings?.httpsAgent : settings?.httpAgent;
  const [, region, names] =
    /\/([^/]+)\/s3\/aws4_request, SignedHeaders=([^,]+)/.exec(headers.authorization ?? "") ?? [];
  if (!settings || settings.throwOnRequestTimeout || !agent || !region || !names) return undefined;
  if (!path.endsWith(`/${encodeKey(key)}`) || !headers.host) return undefined;

  const signer = new Signer(region);
  const query = Object.entries(sent.query ?? {})
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, value]) => `${encodeStrictly(name)}=${encodeStrictly(value)}`)
    .join("&");
  const signed = Object.fromEntries(names.split(";").map((name) => [name, headers[name] ?? ""]));
  const ours = signer.authorize({ method, path, query, headers: signed }, await client.config.credentials());
  if (ours !== headers.authorization) return undefined;

  return {
    ...{ isSecure, port, agent, signer },
    hostname: hostname.replace(/^\[(.*)\]$/, "$1"),
    host: headers.host,
    basePath: path.slice(0, -encodeKey(key).length),
    userAgent: headers["user-agent"] ?? "bagback",
    connectionTimeoutMs: settings.connectionTimeout,
    socketTimeoutMs: settings.socketTimeout ?? settings.defaultSocketTimeout,
  };
}
