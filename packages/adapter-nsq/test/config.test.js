import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { startRegistry } from "../../../test-support/registry-stand-in.js";
import { parseCommandLine } from "../dist/daemon/command-line.js";
import { configFrom } from "../dist/daemon/config.js";
import { loadEnv } from "../dist/daemon/env-file.js";

// Every address is this server's, which shows that reading the settings makes no request.
const server = await startRegistry();
const HOST = new URL(server.url).host;
afterAll(async () => {
  await server.stop();
  expect(server.requests()).toEqual([]);
});

const ENV = {
  PRESERV_REGISTRY_URL: server.url,
  PRESERV_REGISTRY_API_USER: "system@example.org",
  PRESERV_REGISTRY_API_KEY: 'registry "key"',
  S3_AWS_HOST: HOST,
  S3_AWS_KEY: "access-key",
  S3_AWS_SECRET: "secret-key",
  BUCKET_STANDARD_VA: "standard",
  STAGING_BUCKET: "staging",
  NSQ_URL: server.url,
};

const configOf = (env, args = [], problems = []) =>
  configFrom({ env: { ...ENV, ...env }, problems }, parseCommandLine(args));

function problemsOf(...args) {
  try {
    return configOf(...args);
  } catch (error) {
    return error.problems;
  }
}

test.each([
  [[], ["bag", "file", "glacier", "sweep"]],
  [
    ["glacier", "bag", "bag"],
    ["bag", "glacier"],
  ],
  [["-run-once"], ["sweep"]],
  [["sweep", "--run-once=true"], ["sweep"]],
])("%j takes the roles %j", (args, roles) => {
  expect(parseCommandLine(args).roles).toEqual(roles);
});

test.each([
  ["bags", "Allowed choices are bag, file"],
  ["-wrokers=2", "Did you mean --workers?"],
  ["-workers many", "whole number"],
  ["-requeue-timeout 60", "duration"],
  ["bag --run-once", "for sweep alone"],
  ["check bag", "takes no role"],
])("%s is refused", (line, words) => {
  const stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  onTestFinished(() => stderr.mockRestore());

  expect(() => parseCommandLine(line.split(" "))).toThrow(words);
});

test("the Go workers' variables set each role, and their flags override when positive", () => {
  const env = {
    BAG_RESTORER_WORKERS: "3",
    FILE_RESTORER_WORKERS: "0",
    GLACIER_RESTORER_WORKERS: "-1",
    BAG_RESTORER_MAX_ATTEMPTS: "-1",
    GLACIER_RESTORER_MAX_ATTEMPTS: "9",
  };

  expect(configOf(env, ["-workers", "-1", "-max-attempts=0", "-bufsize", "20"])).toMatchObject({
    concurrency: { bag: 3, file: 2, glacier: 2 },
    services: { maxAttempts: { bag: undefined, glacier: 9 } },
  });
  expect(configOf(env, ["-workers=5", "--max-attempts", "4"])).toMatchObject({
    concurrency: { bag: 5, file: 5, glacier: 5 },
    services: { maxAttempts: { bag: 4, file: 4, glacier: 4 } },
  });
});

test("-requeue-timeout is the wait after a failure, and for glacier the time between looks too", () => {
  const waits = (role) => configOf({}, [role, "-requeue-timeout", "3m30s"]).services;

  expect(waits("bag")).toMatchObject({ retryDelayMs: 210_000, thawPollMs: undefined });
  expect(waits("glacier")).toMatchObject({ retryDelayMs: 210_000, thawPollMs: 210_000 });
});

test("topics and channels are the Go workers' unless they are set", () => {
  const { nsq } = configOf({
    RESTORE_BAG_TOPIC: "apt_restore_topic",
    RESTORE_BAG_CHANNEL: "apt_restore_channel",
  });

  expect(nsq.channels).toEqual({
    apt_restore_topic: "apt_restore_channel",
    restore_file: "restore_file_worker_chan",
    restore_glacier: "restore_glacier_worker_chan",
    restore_segment: "restore_segment_worker_chan",
  });
});

test("the log goes where the Go workers' did, at their levels, and hides the keys", () => {
  const { logging } = configOf({ LOG_DIR: "~/tmp/logs", LOG_LEVEL: "WARNING" });

  expect(logging).toMatchObject({ folder: `${homedir()}/tmp/logs`, level: "warn" });
  expect(logging.hideSecrets(JSON.stringify(Object.values(ENV).slice(2, 7)))).toBe(
    `["[secret]","${HOST}","[secret]","[secret]","standard"]`,
  );
});

test("the file's problems, the daemon's and the archive's are all named at once", () => {
  const wrong = {
    APT_ENV: "audit",
    APT_QUEUE_INTERVAL: "60",
    BAG_RESTORER_WORKERS: "two",
    LOG_LEVEL: "LOUD",
    NSQ_LOOKUPD: `user:hunter2@${HOST}`,
    NSQ_URL: "",
    RESTORE_BAG_TOPIC: "no spaces",
    RESTORE_FILE_TOPIC: "restore_object",
    RESTORE_HTTP_PORT: "70000",
    S3_AWS_SECRET: "",
  };

  const problems = problemsOf(wrong, [], [".env line 3 is wrong"]);

  expect(problems.map((problem) => problem.split(" ")[0]).sort()).toEqual([".env", ...Object.keys(wrong)]);
  expect(problems.join()).not.toContain("hunter2");
});

test("someone who forgets APT_ENV is told of the files at hand, unless the variables suffice", () => {
  const folder = mkdtempSync(join(tmpdir(), "bagback-env-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, ".env.demo"), "");
  const start = (env) => configFrom(loadEnv(env, folder), parseCommandLine([]));

  expect(() => start({})).toThrow(/APT_ENV=NAME picks \.env\.NAME, and this folder has \.env\.demo\.$/);
  expect(start(ENV).nsq.nsqd).toBe(server.url);
});
