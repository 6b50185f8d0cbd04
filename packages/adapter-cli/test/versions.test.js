import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PHOTOS, payloadOf, REPLICA, scratch, workspace } from "./support.js";

const ONE = { "data/a.txt": "alpha", "data/b.txt": "beta" };
const TWO = { "data/a.txt": "ALPHA!" };

test("versions are previewed, made, listed, restored and deleted", async () => {
  const { command, deposit, out } = workspace();
  await deposit(ONE);
  const preview = (await deposit(TWO, "--dry-run")).stdout;
  expect(preview).toMatch(
    /^Would deposit .*\nWould replace 1 file:\n {2}data\/a.txt\nWould keep 1 earlier file/,
  );
  expect((await deposit(TWO, "--replace")).stdout).toMatch(
    /Left out 1 earlier file:\n {2}data\/b.txt\nThis is version 2. Earlier versions take 9 B more/,
  );
  expect((await command(["show", PHOTOS])).stdout).toMatch(
    /Versions\n {2}1 .* deposit by .* \(2 files, 9 B\)\n {2}2 .* \(1 file, 6 B\)/,
  );

  const restore = (asOf, ...more) => command(["restore", PHOTOS, "--as-of", asOf, "--json", ...more]);
  expect(await payloadOf((await restore("1", "--out", out)).json.path)).toEqual(ONE);
  expect((await restore("2999-12-31", "--verify-only")).json).toMatchObject({ restorable: true, files: 1 });
  for (const wrong of ["3", "2001-01-01 10:00", "2999-02-30", "01/02/2026"])
    expect((await restore(wrong, "--dry-run")).status).toBe(2);

  expect((await command(["delete", PHOTOS, "--earlier-versions"])).stdout).toMatch(
    /^Deleted the earlier versions of .*: 2 files, 9 B/,
  );
  expect((await restore("1", "--out", out)).json.error.code).toBe("DELETED");
});

test("a replica on a new, empty disk is used once it has been claimed", async () => {
  const { command, deposit } = workspace();
  const replica = join(scratch(), REPLICA);
  await command(["init", "--replica", replica]);
  await deposit(ONE);
  rmSync(replica, { recursive: true });
  mkdirSync(replica);
  expect(await deposit(ONE)).toMatchObject({ status: 1, stderr: expect.stringContaining("store claim") });
  expect((await command(["store", "claim", "nothing"])).status).toBe(2);
  expect((await command(["store", "claim", REPLICA])).stdout).toContain(`Claimed the store ${REPLICA}`);
  expect((await deposit(ONE)).stdout).toContain("2 stored again");
});

test("delete names the deliveries that remain", async () => {
  const { command, deposit, out } = workspace();
  await deposit(ONE);
  await command(["restore", PHOTOS, "--out", out]);
  expect((await command(["delete", `${PHOTOS}/data/a.txt`])).stdout).toContain(
    `left where they are:\n  ${join(out, "photos.tar")}\n`,
  );
});
