import { Settings } from "@bagback/restore-core";
import { afterAll, afterEach, expect, test, vi } from "vitest";
import { startRegistry } from "../../../test-support/registry-stand-in.js";
import { handlersFrom, publisherFrom } from "../dist/ready/from-env.js";
import { logFrom } from "../dist/ready/log.js";

// Every address is this server's, which shows that reading the settings makes no request.
const server = await startRegistry();
const HOST = new URL(server.url).host;
afterAll(async () => {
  await server.stop();
  expect(server.requests()).toEqual([]);
});

const namesIn = (making) =>
  making.catch(({ problems }) => problems.map((problem) => problem.split(" ")[0]).sort());
const ROLE = { AWS_REGION: "us-east-1", AWS_ACCESS_KEY_ID: "role", AWS_SECRET_ACCESS_KEY: "role-secret" };

afterEach(() => vi.restoreAllMocks());

test("every wrong setting is named at once, and the role stands in for S3_AWS_KEY", async () => {
  const env = {
    ...ROLE,
    S3_AWS_HOST: HOST,
    BUCKET_STANDARD_VA: "standard",
    RESTORE_SEGMENT_QUEUE_URL: `${server.url}/123456789012/segments.fifo`,
    RESTORE_SEGMENT_BYTES: "lots",
    BAG_RESTORER_MAX_ATTEMPTS: "x",
    LOG_LEVEL: "loud",
  };
  expect(await namesIn(handlersFrom(env))).toEqual([
    "BAG_RESTORER_MAX_ATTEMPTS",
    "LOG_LEVEL",
    "PRESERV_REGISTRY_API_KEY",
    "PRESERV_REGISTRY_API_USER",
    "PRESERV_REGISTRY_URL",
    "RESTORE_QUEUE_URL",
    "RESTORE_SEGMENT_BYTES",
    "RESTORE_SEGMENT_QUEUE_URL",
    "RESTORE_STATE_BUCKET",
  ]);
});

test.each([undefined, "short"])(
  "the publish handler does not start with the password %j",
  async (password) => {
    const env = {
      ...ROLE,
      RESTORE_QUEUE_URL: `${server.url}/1/requests`,
      RESTORE_PUBLISH_PASSWORD: password,
    };
    expect(await namesIn(publisherFrom(env))).toEqual(["RESTORE_PUBLISH_PASSWORD"]);
  },
);

test("the log keeps to its level, and holds no secret and no signed request", () => {
  const env = {
    LOG_LEVEL: "warning",
    PRESERV_REGISTRY_API_KEY: 'the "api" key',
    RESTORE_FILE_KEY: "identifier",
  };
  const log = logFrom(new Settings(env));
  const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
  const err = Object.assign(new Error('Not the "api" key.'), { code: "DENIED", request: "signed" });
  log.info({}, "Unseen.");
  log.warn({ err }, "No such identifier.");
  expect(write.mock.calls.map(([line]) => JSON.parse(line))).toEqual([
    {
      level: "warn",
      time: expect.any(String),
      err: { name: "Error", code: "DENIED", message: "Not [secret]." },
      msg: "No such identifier.",
    },
  ]);
});
