import { createHash, timingSafeEqual } from "node:crypto";
import type { Log, Queue } from "@bagback/restore-core";
import { APTRUST_TOPICS } from "@bagback/restore-core/aptrust";
import { type LambdaContext, withTimeLimits } from "../handlers/invocation.js";

const REQUEST_TOPICS = [APTRUST_TOPICS.bag, APTRUST_TOPICS.file, APTRUST_TOPICS.glacier];

/** What a function URL sends to its client. */
export interface HttpReply {
  statusCode: number;
  headers: Record<string, string>;
  body: string;
}

export type PublishHandler = (event: unknown, context: LambdaContext) => Promise<HttpReply>;

function errorReply(statusCode: number, message: string): HttpReply {
  return { statusCode, headers: { "content-type": "application/json" }, body: JSON.stringify({ message }) };
}

function isAuthorized(authorization: unknown, password: string): boolean {
  const [, encoded = ""] = /^Basic (\S+)$/i.exec(String(authorization)) ?? [];
  const offered = Buffer.from(encoded, "base64")
    .toString()
    .replace(/^[^:]*:/, "");
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return password !== "" && timingSafeEqual(digest(offered), digest(password));
}

/** Answers nsqd's `POST /pub?topic=` behind a function URL, for the ids of restore requests only. */
export function publisher(queue: Queue, password: string, log: Log): PublishHandler {
  return async (event, context) => {
    const { headers, rawPath, rawQueryString, requestContext, body, isBase64Encoded } = Object(event);
    if (!isAuthorized(headers?.authorization, password)) return errorReply(401, "UNAUTHORIZED");
    if (rawPath !== "/pub") return errorReply(404, "NOT_FOUND");
    if (requestContext?.http?.method !== "POST") return errorReply(405, "METHOD_NOT_ALLOWED");
    const topic = new URLSearchParams(rawQueryString).get("topic") ?? "";
    // Refuse other topics, such as ingest and deletion: nothing here handles them, so they would be lost.
    if (!REQUEST_TOPICS.includes(topic)) return errorReply(400, "INVALID_TOPIC");
    const id = Buffer.from(String(body ?? ""), isBase64Encoded ? "base64" : "utf8")
      .toString()
      .trim();
    if (!/^\d{1,18}$/.test(id)) return errorReply(400, id ? "INVALID_WORK_ITEM_ID" : "MSG_EMPTY");
    try {
      await withTimeLimits(context, ({ closing: signal }) => queue.send(topic, id, { signal }));
      log.info({ item: id, topic }, "The item was queued.");
      return { statusCode: 200, headers: { "content-type": "text/plain" }, body: "OK" };
    } catch (err) {
      log.error({ item: id, topic, err }, "The item could not be queued.");
      return errorReply(503, "PUB_FAILED");
    }
  };
}
