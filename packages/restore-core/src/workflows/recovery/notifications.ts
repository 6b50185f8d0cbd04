import type { OutboxEntry, Sender } from "../../ports/outbox.js";
import { RecoveryError } from "../../ports/recovery/errors.js";
import type { NotificationSettings, RecoveryRequest } from "../../ports/recovery/types.js";
import { deliverDue, makeDueNow, newEntry } from "../../shared/outbox.js";
import type { RecoveryContext } from "./context.js";

const DECISION = "recovery-decision";
const ALERT = "recovery-alert";
const MAX_SETTING_LENGTH = 2000;
const BLANK: NotificationSettings = { url: "", username: "", password: "", alertUrl: "" };
const VERDICTS: Partial<Record<RecoveryRequest["status"], string>> = {
  recovered: "APPROVE",
  failed: "APPROVE (failed)",
  rejected: "REJECT",
};

export const decisionId = (request: number): string => `${DECISION}/${request}`;

export async function settingsOf({ store }: RecoveryContext): Promise<NotificationSettings> {
  return { ...BLANK, ...(await store.getSettings()) };
}

/** The POST for a request that has just been closed, if anyone is to be told. */
export async function decisionMessages(
  context: RecoveryContext,
  { id, status, decision }: RecoveryRequest,
): Promise<OutboxEntry[]> {
  if (!(await settingsOf(context)).url) return [];
  const body = {
    event_id: id,
    message: `${VERDICTS[status]}: ${decision?.reason}`,
    success: status === "recovered",
  };
  return [newEntry({ id: decisionId(id), type: DECISION, body }, context.runtime.now())];
}

/** The alert to post to the administrators, or none if no alert URL is set. */
export async function alertMessages(
  context: RecoveryContext,
  id: string,
  text: string,
): Promise<OutboxEntry[]> {
  if (!(await settingsOf(context)).alertUrl) return [];
  return [newEntry({ id: `${ALERT}/${id}`, type: ALERT, body: { text } }, context.runtime.now())];
}

export async function deliver(context: RecoveryContext): Promise<void> {
  const { post, readOnly } = context;
  if (readOnly) return;
  const { alertUrl, ...target } = await settingsOf(context);
  const senderTo = (to: { url: string }): Sender<unknown> | undefined =>
    post && to.url ? ({ body }, options) => post(to, body, options) : undefined;
  await deliverDue(context, { [DECISION]: senderTo(target), [ALERT]: senderTo({ url: alertUrl }) });
}

// What is wrong with a setting, if anything. The message never quotes the value, which may be a secret.
function problemWith(name: string, value: unknown): string | undefined {
  if (!(name in BLANK)) return "is no setting";
  if (typeof value !== "string" || value.length > MAX_SETTING_LENGTH || /\p{Cc}/u.test(value)) {
    return `must be one line of text, of at most ${MAX_SETTING_LENGTH} characters`;
  }
  if (name === "username" && value.includes(":")) return "cannot hold a colon";
  if (!/url$/i.test(name) || value === "") return undefined;
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) return "must start with http:// or https://";
  return url.username || url.password ? "must not hold credentials" : undefined;
}

export async function changeSettings(
  context: RecoveryContext,
  changes: Partial<NotificationSettings>,
): Promise<void> {
  const saved = await settingsOf(context);
  const settings = { ...saved };
  for (const [name, given] of Object.entries(changes)) {
    if (given === undefined) continue;
    const value = name !== "password" && typeof given === "string" ? given.trim() : given;
    const problem = problemWith(name, value);
    if (problem) throw new RecoveryError("INVALID_ARGUMENT", `The notification's ${name} ${problem}.`);
    settings[name as keyof NotificationSettings] = value;
  }
  // A saved password never goes to a receiver that it was not meant for.
  const isRedirected = settings.url !== saved.url || settings.username !== saved.username;
  if (isRedirected && changes.password === undefined) settings.password = "";
  await context.store.putSettings(settings);
  // What failed under the old settings may pass now.
  const { outbox, runtime } = context;
  for (const status of ["waiting", "refused"] as const) {
    for (const entry of await outbox.list({ status })) await makeDueNow(outbox, entry, runtime.now());
  }
}
