import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Accounts } from "@bagback/restore-core/archive";
import Libsql from "libsql";
import { expect, onTestFinished, test } from "vitest";
import { Throttle } from "../../restore-core/dist/archive/accounts/throttle.js";
import { PASSWORD, scratch } from "./support.js";

const HOUR = 3_600_000;

function newAccounts() {
  const folder = scratch();
  const clock = { time: 0, now: () => clock.time };
  const accounts = new Accounts({ folder }, { clock });
  onTestFinished(() => accounts.close());
  return { folder, clock, accounts, file: join(folder, "accounts.sqlite") };
}

test("no password, key or session token is on disk, and only the owner can read the file", async () => {
  const { folder, file, accounts } = newAccounts();
  const { apiKey } = await accounts.add("ada", { password: PASSWORD });
  const token = accounts.openSession("ada");
  const stored = readdirSync(folder).map((name) => readFileSync(join(folder, name), "latin1"));
  expect(stored.join()).toContain("scrypt$");
  for (const secret of [PASSWORD, apiKey, token]) expect(stored.join()).not.toContain(secret);
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

test("a key opens its own account only, until it is renewed", async () => {
  const { accounts } = newAccounts();
  const { apiKey } = await accounts.add("ada");
  await accounts.add("max");
  expect(accounts.checkKey("ADA", apiKey)).toMatchObject({ name: "ada", admin: false });
  expect(accounts.checkKey("max", apiKey)).toBeUndefined();
  const renewed = accounts.renewKey("ada");
  expect([apiKey, renewed].map((key) => accounts.checkKey("ada", key)?.name)).toEqual([undefined, "ada"]);
});

test("a session ends after 12 hours, and with its account", async () => {
  const { accounts, clock } = newAccounts();
  await accounts.add("ada");
  const first = accounts.openSession("ada");
  clock.time = 12 * HOUR - 1;
  const second = accounts.openSession("ada");
  expect(accounts.checkSession(first)?.name).toBe("ada");
  clock.time += 1;
  expect([first, second].map((token) => accounts.checkSession(token)?.name)).toEqual([undefined, "ada"]);
  accounts.remove("ada");
  await accounts.add("ada");
  expect(accounts.checkSession(second)).toBeUndefined();
});

test.each(["", "a b", "a:b", "-a", "a\n", "a\0b", "<b>", "a".repeat(151)])(
  "the name %j is refused",
  async (name) => {
    await expect(newAccounts().accounts.add(name)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  },
);

test("a name is taken whatever its case, and however its accents are spelled", async () => {
  const { accounts } = newAccounts();
  await accounts.add("zo\u00eb");
  await expect(accounts.add("ZOe\u0308")).rejects.toMatchObject({ code: "ACCOUNT_EXISTS" });
});

test("a later release's file is refused", () => {
  const { folder, file, accounts } = newAccounts();
  accounts.close();
  new Libsql(file).exec("PRAGMA user_version = 99");
  expect(() => new Accounts({ folder })).toThrow(/format version 99.*Upgrade Bagback/);
});

test("each failure past the allowance doubles the wait, up to 15 minutes, and an hour forgets them", () => {
  const throttle = new Throttle(2);
  const waits = Array.from({ length: 13 }, () => {
    throttle.fail("ada", 0);
    return throttle.waitOf("ada", 0) / 1000;
  });
  expect(waits).toEqual([0, 2, 4, 8, 16, 32, 64, 128, 256, 512, 900, 900, 900]);
  expect(throttle.waitOf("max", 0)).toBe(0);
  throttle.fail("ada", HOUR);
  expect(throttle.waitOf("ada", HOUR)).toBe(0);
});
