import { unescape as percentDecode } from "node:querystring";
import { BagbackError } from "@bagback/restore-core";
import { fieldsOf } from "../queue/envelope.js";

const formDecode = (key: string): string => percentDecode(key.replaceAll("+", " "));

function keyOf(about: unknown): string {
  const { key } = Object(Object(about).object);
  if (typeof key === "string" && key) return key;
  throw new BagbackError("INVALID_EVENT", "The notice of a thaw names no key.");
}

/**
 * The keys that a notice says have thawed: from S3 or EventBridge, bare or as SNS wraps it. Their
 * other notices give none. Anything else throws.
 */
export function thawedKeys(notice: unknown): string[] {
  const fields = Object(notice);
  if (Array.isArray(fields.Records)) return fields.Records.flatMap(thawedKeys);
  if (fields.EventSource === "aws:sns") return thawedKeys(fieldsOf(fields.Sns?.Message));
  if (fields.Type === "Notification") return thawedKeys(fieldsOf(fields.Message));
  if (fields.Event === "s3:TestEvent") return [];
  if (fields.eventSource === "aws:s3") {
    return fields.eventName === "ObjectRestore:Completed" ? [formDecode(keyOf(fields.s3))] : [];
  }
  if (fields.source === "aws.s3") {
    if (fields["detail-type"] !== "Object Restore Completed") return [];
    // Whether EventBridge encodes keys is not certain, and waking an item needlessly does no harm.
    const key = keyOf(fields.detail);
    return [...new Set([key, formDecode(key)])];
  }
  throw new BagbackError("INVALID_EVENT", "The event is no notice from S3, SNS or EventBridge.");
}
