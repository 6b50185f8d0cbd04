import { homedir } from "node:os";
import { type MessageKind, Settings, SettingsError, type WorkAction } from "@bagback/restore-core";
import { type AptrustServices, aptrustServices } from "@bagback/restore-core/aptrust";
import { httpUrl } from "../queue/http.js";
import { isNsqName, NAME_RULE, usualChannel } from "../queue/nsq-queue.js";
import { type CommandLine, ifPositive } from "./command-line.js";
import type { LoadedEnv } from "./env-file.js";

const TOPICS: Readonly<Record<MessageKind, string>> = {
  bag: "restore_object",
  file: "restore_file",
  glacier: "restore_glacier",
  segment: "restore_segment",
};

/** The Go workers' levels, and pino's for them. */
const LOG_LEVELS = {
  CRITICAL: "fatal",
  ERROR: "error",
  WARNING: "warn",
  NOTICE: "info",
  INFO: "info",
  DEBUG: "debug",
} as const;

const SECRET_VARIABLE = /^(PRESERV_REGISTRY_API_KEY|S3_\w+_(KEY|SECRET)|AWS_(\w+_KEY(_ID)?|SESSION_TOKEN))$/;

export interface Config {
  services: AptrustServices & { topics: Record<MessageKind, string> };
  nsq: { nsqd: string; lookupds: string[]; channels: Record<string, string>; messageTimeoutMs?: number };
  concurrency: Record<WorkAction, number>;
  sweepMs: number;
  /** `folder` is undefined for standard output. */
  logging: { level: string; folder: string | undefined; secrets: string[] };
  http: { host: string; port: number | undefined };
}

function perAction<T>(read: (prefix: string) => T): Record<WorkAction, T> {
  return { bag: read("BAG_RESTORER"), file: read("FILE_RESTORER"), glacier: read("GLACIER_RESTORER") };
}

function addressesFrom(settings: Settings, name: string, example: string): string[] {
  const addresses =
    settings
      .text(name)
      ?.split(/[\s,]+/)
      .filter(Boolean)
      .map(httpUrl) ?? [];
  if (addresses.some((url) => !/^https?:\/\/(?!.*\/\/)[^@?#]+$/i.test(url) || !URL.canParse(url))) {
    settings.problem(name, `must be an address such as ${example}, with no password`);
  }
  return addresses;
}

function nsqFrom(settings: Settings): { nsq: Config["nsq"]; topics: Record<MessageKind, string> } {
  const nameIn = (variable: string): string | undefined =>
    settings.parsed(variable, NAME_RULE, (text) => (isNsqName(text) ? text : undefined));
  const topics = { ...TOPICS };
  const channels: Record<string, string> = {};
  for (const kind of Object.keys(TOPICS) as MessageKind[]) {
    const prefix = `RESTORE_${kind.toUpperCase()}`;
    const topic = nameIn(`${prefix}_TOPIC`) ?? TOPICS[kind];
    if (Object.hasOwn(channels, topic))
      settings.problem(`${prefix}_TOPIC`, `is ${topic}, as another role's topic is`);
    topics[kind] = topic;
    channels[topic] = nameIn(`${prefix}_CHANNEL`) ?? usualChannel(topic);
  }
  settings.required("NSQ_URL");
  const [nsqd = "", ...others] = addressesFrom(settings, "NSQ_URL", "http://nsqd:4151");
  if (others.length > 0) settings.problem("NSQ_URL", "must be one address");
  const lookupds = addressesFrom(settings, "NSQ_LOOKUPD", "nsqlookupd:4161");
  const messageTimeoutMs = settings.duration("RESTORE_MESSAGE_TIMEOUT");
  return { topics, nsq: { nsqd, lookupds, channels, messageTimeoutMs } };
}

function loggingFrom(settings: Settings, { env }: LoadedEnv): Config["logging"] {
  const level = settings.choice("LOG_LEVEL", Object.keys(LOG_LEVELS) as (keyof typeof LOG_LEVELS)[]);
  const folder = settings.text("LOG_DIR") ?? "STDOUT";
  return {
    level: LOG_LEVELS[level ?? "INFO"],
    folder: folder.toUpperCase() === "STDOUT" ? undefined : folder.replace(/^~(?=$|[\\/])/, () => homedir()),
    secrets: Object.keys(env).flatMap((name) => (SECRET_VARIABLE.test(name) && settings.text(name)) || []),
  };
}

function readAll(loaded: LoadedEnv, flags: CommandLine): Config {
  const settings = new Settings(loaded.env);
  const count = (name: string): number | undefined => ifPositive(settings.integer(name, { min: 0 }));
  const { nsq, topics } = nsqFrom(settings);
  const maxAttempts = perAction((prefix) => flags.maxAttempts ?? count(`${prefix}_MAX_ATTEMPTS`));
  const own = {
    nsq,
    concurrency: perAction((prefix) => flags.workers ?? count(`${prefix}_WORKERS`) ?? 2),
    sweepMs: settings.duration("APT_QUEUE_INTERVAL") ?? 60_000,
    logging: loggingFrom(settings, loaded),
    http: {
      host: settings.text("RESTORE_HTTP_HOST") ?? "127.0.0.1",
      port: settings.integer("RESTORE_HTTP_PORT", { min: 0, max: 65535 }),
    },
  };
  if (loaded.env.APT_ENV === "audit") settings.problem("APT_ENV", "is audit, in which no worker may run");

  const services = aptrustServices(settings);
  const { requeueTimeout, roles } = flags;
  if (requeueTimeout) services.retryDelayMs = requeueTimeout;
  if (requeueTimeout && roles.includes("glacier")) services.thawPollMs = requeueTimeout;
  return { ...own, services: { ...services, topics, maxAttempts } };
}

/** Throws a {@link SettingsError} with all that is wrong, in the file and in its variables. */
export function configFrom(loaded: LoadedEnv, flags: CommandLine): Config {
  const problems = loaded.problems.map((problem) => `${problem}.`);
  try {
    const config = readAll(loaded, flags);
    if (problems.length === 0) return config;
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    problems.push(...error.problems);
  }
  throw new SettingsError(problems);
}
