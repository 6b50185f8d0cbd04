import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { OLD_ID, oldBag, writeFiles } from "../../restore-core/test/snapshot/old-bridge.js";
import { workspace } from "./support.js";

test("a bag of the old bridge is imported and restored, though its neighbour is refused", async () => {
  const { top, out, command } = workspace();
  const damagedId = OLD_ID.replace("photos", "maps");
  writeFiles(join(top, "vault", OLD_ID), oldBag({ "a.txt": "alpha" }));
  writeFiles(join(top, "vault", damagedId), { ...oldBag({ m: "map" }, { id: damagedId }), "data/m": "mop" });
  const { status, stdout } = await command(["snapshot", "import", join(top, "vault")]);
  expect(status).toBe(1);
  expect(stdout).toContain(`Imported and preserved ${OLD_ID}: 1 item, 5 B.\n`);
  expect(stdout).toMatch(new RegExp(`Could not import ${damagedId}.*\n.*"data/m"`));
  expect(await command(["snapshot", "restore", OLD_ID, "--to", out])).toMatchObject({ status: 0 });
  expect(readFileSync(join(out, "a.txt"), "utf8")).toBe("alpha");
});
