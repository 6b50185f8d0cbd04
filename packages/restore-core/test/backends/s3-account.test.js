// Where a bucket's region and credentials come from. Nothing here makes a request.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Settings } from "@bagback/restore-core";
import { afterAll, expect, test } from "vitest";
import { accountFor } from "../../dist/backends/s3/account.js";
import { knownSettingsAt } from "../../dist/backends/s3/providers.js";

const folder = mkdtempSync(join(tmpdir(), "bagback-account-"));
afterAll(() => rmSync(folder, { recursive: true }));

const KEYS = { AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "secret" };
const CONFIG = `[default]
region = eu-north-1

# The archive's
[profile vault]
s3 =
  region = nested
region=eu-west-2 ; London
role_arn = arn:aws:iam::123456789012:role/vault
`;

function account(env, place = {}, config = CONFIG) {
  const AWS_CONFIG_FILE = join(folder, "config");
  writeFileSync(AWS_CONFIG_FILE, config);
  return accountFor({ bucket: "b", ...place }, new Settings({ AWS_CONFIG_FILE, ...env }));
}

test("the region is the bucket's, then the variable's, then the profile's", () => {
  const env = { AWS_PROFILE: "vault", AWS_REGION: "us-west-2" };
  expect(account(env, { region: "auto" }).region).toBe("auto");
  expect(account(env).region).toBe("us-west-2");
  expect(account({ ...KEYS, AWS_PROFILE: "vault" }).region).toBe("eu-west-2");
  expect(account({}).region).toBe("eu-north-1");
  expect(account({}, {}, "").region).toBe("us-east-1");
});

test("a config file reads the same as Windows saves it, and with quotes", async () => {
  const keys =
    '[default]\r\nregion = "eu-north-1"\r\naws_access_key_id = id\r\naws_secret_access_key = secret\r\n';
  for (const encoding of ["utf8", "utf16le"]) {
    const { region, credentials } = account({}, {}, Buffer.from(`\ufeff${keys}`, encoding));
    expect([region, await credentials()]).toEqual([
      "eu-north-1",
      { accessKeyId: "id", secretAccessKey: "secret" },
    ]);
  }
});

test("keys in variables come before AWS_PROFILE, and after the bucket's own profile", async () => {
  expect(await account({ ...KEYS, AWS_PROFILE: "vault" }).credentials()).toMatchObject({ accessKeyId: "id" });
  expect(account(KEYS, { profile: "vault" })).toEqual({ region: "eu-west-2", profile: "vault" });
});

test.each([
  [{}, "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE,"],
  [{ AWS_ACCESS_KEY_ID: "id" }, "Set AWS_SECRET_ACCESS_KEY"],
  [{ AWS_PROFILE: "valut" }, "The profile valut is in neither"],
  [{ AWS_PROFILE: "default" }, "The profile default has no credentials"],
])("what is missing from %j is named, and not searched for", async (env, message) => {
  await expect(account(env).credentials()).rejects.toThrow(message);
});

test("a provider is known by its whole host name", () => {
  expect(knownSettingsAt("https://account.eu.r2.cloudflarestorage.com")).toEqual({ equalParts: true });
  expect(knownSettingsAt("https://storage.googleapis.com")).toEqual({ conditionalWrites: false });
  expect(knownSettingsAt("https://mystorage.googleapis.com")).toEqual({});
});
