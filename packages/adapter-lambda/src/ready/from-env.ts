import { aptrustServices } from "@bagback/restore-core/aptrust";
import { createHandlers, type Handlers } from "../handlers/handlers.js";
import { type PublishHandler, publisher } from "../handlers/publish.js";
import { SqsQueue } from "../queue/sqs-queue.js";
import { type Env, loadSettings, sqsFrom } from "./aws.js";
import { logFrom } from "./log.js";

const SHORTEST_PASSWORD = 16;

export async function handlersFrom(own: Env): Promise<Handlers> {
  const { settings, env } = await loadSettings(own);
  const openSqs = sqsFrom(settings);
  const log = logFrom(settings, env);
  // To APTrust's workers, -1 and 0 mean the default.
  const attempts = (role: string): number | undefined =>
    Math.max(settings.integer(`${role}_RESTORER_MAX_ATTEMPTS`, { min: -1 }) ?? 0, 0) || undefined;
  const maxAttempts = { bag: attempts("BAG"), file: attempts("FILE"), glacier: attempts("GLACIER") };
  if (settings.text("APT_ENV") === "audit")
    settings.problem("APT_ENV", "is audit, in which no worker may run");
  const services = aptrustServices(settings);
  return createHandlers({ ...services, maxAttempts, log, sqs: openSqs() });
}

export async function publisherFrom(own: Env): Promise<PublishHandler> {
  const { settings, env } = await loadSettings(own);
  const openSqs = sqsFrom(settings);
  const log = logFrom(settings, env);
  const password = settings.required("RESTORE_PUBLISH_PASSWORD");
  if (password && password.length < SHORTEST_PASSWORD) {
    settings.problem("RESTORE_PUBLISH_PASSWORD", `must have at least ${SHORTEST_PASSWORD} characters`);
  }
  settings.check();
  return publisher(new SqsQueue(openSqs()), password, log);
}
