import { Settings } from "@bagback/restore-core";
import { AptrustRegistry, aptrustServices, logRulesFrom } from "@bagback/restore-core/aptrust";
import { afterAll, expect, test } from "vitest";
import { startRegistry } from "../../../../test-support/registry-stand-in.js";
import { storageSettingsFrom } from "../../dist/backends/aptrust/storage-settings.js";
import { connect } from "./support.js";

// Every address is this server's, which shows that reading the settings makes no request.
const idle = await startRegistry();
const HOST = new URL(idle.url).host;
afterAll(async () => {
  await idle.stop();
  expect(idle.requests()).toEqual([]);
});

const ENV = {
  PRESERV_REGISTRY_URL: idle.url,
  PRESERV_REGISTRY_API_USER: "system@example.org",
  PRESERV_REGISTRY_API_KEY: "registry-key",
  S3_AWS_HOST: HOST,
  S3_AWS_KEY: "access-key",
  S3_AWS_SECRET: "secret-key",
  BUCKET_STANDARD_VA: "preservation-va",
  STAGING_BUCKET: "staging",
};
const WASABI = { S3_WASABI_HOST_OR: HOST, S3_WASABI_KEY: "key", S3_WASABI_SECRET: "secret" };
const PHOTOS = "example.edu/photos";

const servicesOf = (env) => aptrustServices({ ...ENV, ...env });
const storageOf = (env) => storageSettingsFrom(new Settings({ ...ENV, ...env }));

function problemsOf(env) {
  try {
    return aptrustServices(env);
  } catch (error) {
    return error.problems;
  }
}

const named = (problems) => problems.map((problem) => problem.split(" ")[0]).sort();

async function withRegistry(env) {
  const { server } = await connect();
  const { url, user, key } = server;
  const connection = {
    PRESERV_REGISTRY_URL: `${url}/`,
    PRESERV_REGISTRY_API_USER: user,
    PRESERV_REGISTRY_API_KEY: key,
  };
  return { server, services: servicesOf({ ...connection, ...env }) };
}

test("with nothing set, exactly what restoring needs is asked for", () => {
  const needed = Object.keys(ENV).map((name) => name.replace("STAGING", "RESTORE_STATE"));

  expect(named(problemsOf({}))).toEqual(needed.sort());
});

test("every wrong variable is named at once, and no secret is repeated", () => {
  const wrong = {
    PRESERV_REGISTRY_URL: `https://kim:hunter2@${HOST}`,
    PRESERV_REGISTRY_API_KEY: "hunter2\u200b",
    PRESERV_REGISTRY_API_VERSION: "v2",
    S3_AWS_HOST: `kim:hunter2@${HOST}`,
    BUCKET_GLACIER_OH: "s3://glacier",
    RESTORE_STATE_BUCKET: "preservation-va",
    RESTORE_BAG_KEY: "path",
    RESTORE_LEASE: "120",
    APT_ENV: "audit",
    FILE_RESTORER_MAX_ATTEMPTS: "few",
  };

  const problems = problemsOf({ ...ENV, ...wrong });

  expect(named(problems)).toEqual(Object.keys(wrong).sort());
  expect(problems.join()).not.toContain("hunter2");
});

test("the Go workers' counts are read for each role, and zero or less leaves the default", () => {
  const env = {
    BAG_RESTORER_MAX_ATTEMPTS: "9",
    FILE_RESTORER_MAX_ATTEMPTS: "-1",
    BAG_RESTORER_WORKERS: "0",
    FILE_RESTORER_WORKERS: "4",
  };

  const { maxAttempts, concurrency } = servicesOf(env);

  expect([maxAttempts, concurrency]).toEqual([{ bag: 9 }, { file: 4 }]);
});

test("a secret that holds another is hidden whole, and CRITICAL still shows errors", () => {
  const env = { S3_AWS_KEY: "aptrust-key", S3_AWS_SECRET: "aptrust-key-hunter2", LOG_LEVEL: "CRITICAL" };

  const { level, hideSecrets } = logRulesFrom(new Settings(env));

  expect([level, hideSecrets("aptrust-key and aptrust-key-hunter2")]).toEqual([
    "error",
    "[secret] and [secret]",
  ]);
});

test("Wasabi's host and keys are needed only with a Wasabi bucket", () => {
  expect(named(problemsOf({ ...ENV, BUCKET_WASABI_TX: "texas" }))).toEqual([
    "S3_NEWSTORAGEOPTION_HOST_TX",
    "S3_NEWSTORAGEOPTION_KEY",
    "S3_NEWSTORAGEOPTION_SECRET",
  ]);
});

test("a role's keys in the environment stand in for the pair of S3_AWS ones, but not for half of it", () => {
  const role = { ...ENV, S3_AWS_KEY: "", AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "secret" };

  expect(aptrustServices({ ...role, S3_AWS_SECRET: "" }).stores).toHaveProperty("Standard-VA");
  expect(named(problemsOf(role))).toEqual(["S3_AWS_KEY"]);
});

test("a task role stands in for keys, but not for half a pair", () => {
  const keyless = {
    ...ENV,
    S3_AWS_KEY: "",
    S3_AWS_SECRET: "",
    AWS_CONTAINER_CREDENTIALS_FULL_URI: ENV.PRESERV_REGISTRY_URL,
  };

  expect(aptrustServices(keyless).stores).toHaveProperty("Standard-VA");
  expect(storageOf(keyless).aws.credentials).toBeUndefined();
  expect(named(problemsOf({ ...keyless, S3_AWS_KEY: "key" }))).toEqual(["S3_AWS_SECRET"]);
  expect(named(problemsOf({ ...keyless, AWS_SECRET_ACCESS_KEY: "secret" }))).toEqual(["AWS_ACCESS_KEY_ID"]);
});

test("the deployment's BUCKET_NEWSTORAGEOPTION names win over the image's BUCKET_WASABI ones", () => {
  const env = { ...WASABI, BUCKET_WASABI_OR: "baked-in" };

  expect(servicesOf(env).stores["Wasabi-OR"].url("")).toBe("s3://baked-in/");
  expect(servicesOf({ ...env, BUCKET_NEWSTORAGEOPTION_OR: "deployed" }).stores["Wasabi-OR"].url("")).toBe(
    "s3://deployed/",
  );
});

test("each bucket is reached in its own region", () => {
  const buckets = {
    BUCKET_STANDARD_OR: "oregon",
    BUCKET_GLACIER_DEEP_OH: "deep",
    BUCKET_WASABI_OR: "wasabi",
  };

  const { preservation } = storageOf({
    ...WASABI,
    ...buckets,
    S3_AWS_HOST: "s3.amazonaws.com",
    S3_WASABI_HOST_OR: "s3.wasabisys.com",
  });

  expect(preservation.map(({ bucket, account }) => [bucket, account.region, account.endpoint])).toEqual([
    ["preservation-va", "us-east-1", "https://s3.us-east-1.amazonaws.com"],
    ["wasabi", "us-west-1", "https://s3.us-west-1.wasabisys.com"],
    ["oregon", "us-west-2", "https://s3.us-west-2.amazonaws.com"],
    ["deep", "us-east-2", "https://s3.us-east-2.amazonaws.com"],
  ]);
});

test.each([
  [{}, "https"],
  [{ APT_ENV: "staging" }, "https"],
  [{ APT_ENV: "test" }, "http"],
  [{ APT_ENV: "dev" }, "http"],
  [{ S3_AWS_HOST: `${idle.url}/` }, "http"],
])("with %j, S3 is reached over %s", (env, scheme) => {
  expect(storageOf(env).aws.endpoint).toBe(`${scheme}://${HOST}`);
});

test("copies are ranked by APTrust's priorities", async () => {
  const sites = `Standard-VA Wasabi-VA Wasabi-OR Wasabi-TX Standard-OR Glacier-VA Glacier-OH Glacier-OR
    Glacier-Deep-VA Glacier-Deep-OH Glacier-Deep-OR`.split(/\s+/);
  const buckets = sites.map((site) => [
    `BUCKET_${site.toUpperCase().replaceAll("-", "_")}`,
    site.toLowerCase(),
  ]);
  const hosts = ["VA", "OR", "TX"].map((place) => [`S3_NEWSTORAGEOPTION_HOST_${place}`, ENV.S3_AWS_HOST]);
  const { server, services } = await withRegistry({
    ...WASABI,
    ...Object.fromEntries([...buckets, ...hosts]),
  });
  const bucketUrls = sites.toSorted().map((site) => `https://${ENV.S3_AWS_HOST}/${site.toLowerCase()}`);
  server.addObject({ identifier: PHOTOS, files: [{ path: "a", bucketUrls }] });

  const { copies } = await services.registry.getFile(`${PHOTOS}/a`);

  expect(services.registry).toBeInstanceOf(AptrustRegistry);
  expect(copies.map(({ store }) => store)).toEqual(sites);
});

async function destination(env, request, institution) {
  const { server, services } = await withRegistry(env);
  server.addInstitution({ identifier: "example.edu", ...institution });
  server.addObject({ identifier: PHOTOS, files: [{ path: "data/a b.jpg" }] });
  return services.destinationOf(await services.workItems.getItem(String(server.addItem(request).id)), {});
}

test.each([
  [{}, { object: PHOTOS }, "photos.tar"],
  [{ RESTORE_BAG_KEY: "identifier" }, { object: PHOTOS }, "example.edu/photos.tar"],
  [{}, { file: `${PHOTOS}/data/a b.jpg` }, "example.edu/photos/data/a b.jpg"],
  [{ RESTORE_FILE_KEY: "name" }, { file: `${PHOTOS}/data/a b.jpg` }, "photos/data/a b.jpg"],
])("with %j, %j is delivered as %s", async (env, request, key) => {
  const { store, ...rest } = await destination(env, request);

  expect(rest).toEqual({ key, url: `https://s3.amazonaws.com/aptrust.restore.example.edu/${key}` });
  expect(store.url("")).toBe("s3://aptrust.restore.example.edu/");
});

test.each([
  ["", "no restoration bucket"],
  ["preservation-va", "a preservation bucket"],
])("nothing is delivered to an institution whose restoration bucket is %j", async (restore_bucket, words) => {
  await expect(destination({}, { object: PHOTOS }, { restore_bucket })).rejects.toThrow(words);
});
