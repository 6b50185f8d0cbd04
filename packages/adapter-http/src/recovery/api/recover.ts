import type { NewRecoveryRequest, Recovery } from "@bagback/restore-core/recovery";
import { bodyText, parseForm } from "../../frame/body.js";
import type { Ctx } from "../../frame/feature.js";
import { Refusal } from "../../frame/refusal.js";

const FIELDS = ["event_reason", "pipeline", "user_id", "user_email"];

async function fieldsOf(c: Ctx): Promise<Record<string, unknown>> {
  const text = (await bodyText(c)).trim();
  const type = c.req.header("Content-Type") ?? "";
  // curl labels JSON as a form unless it is told otherwise.
  const isJson = text.startsWith("{");
  if (!isJson && !/^multipart\//i.test(type)) return parseForm(text, type);
  try {
    if (isJson) return JSON.parse(text);
    return Object.fromEntries(
      await new Response(`${text}\r\n`, { headers: { "Content-Type": type } }).formData(),
    );
  } catch (error) {
    const form = isJson ? "JSON" : "multipart form data";
    throw new Refusal(400, `The body is not valid ${form}: ${(error as Error).message}`);
  }
}

export async function recoverAip(c: Ctx, recovery: Recovery, uuid: string): Promise<Response> {
  // An unknown package is reported ahead of a bad body.
  await recovery.getPackage(uuid);
  const fields = await fieldsOf(c);
  if (!FIELDS.every((name) => name in fields)) {
    return c.html(`All of these fields must be provided: ${FIELDS.join(", ")}`, 400);
  }
  const { event_reason: reason, pipeline, user_id: user, user_email: userEmail } = fields;
  const userId = typeof user === "string" && /^\s*[+-]?\d+\s*$/.test(user) ? Number(user) : user;
  // The workflow checks each value's type, in the order that clients expect.
  const request = { package: uuid, pipeline, reason, userId, userEmail, account: c.var.account.name };
  const { id } = await recovery.request(request as NewRecoveryRequest);
  return c.json({ message: "Recover request created successfully.", id }, 202);
}
