// APTrust's own test bags go in and come back, as GNU tar and bagit-python see it.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { corpora, hasCorpora, pythonProgram } from "../../../../test-support/peers.js";
import { scratch, workspace } from "../support.js";

const BAGS = join(corpora, "dart-runner");
const INVALID = [
  "example.edu.sample_bad_oxum.tar",
  "example.edu.sample_missing_data_file.tar",
  "example.edu.sample_no_data_dir.tar",
  "example.edu.sample_no_md5_manifest.tar",
  "example.edu.tagsample_bad.tar",
  "test.edu.btr_bad_checksums.tar",
  "test.edu.btr_bad_extraneous_file.tar",
  "test.edu.btr_bad_missing_payload_file.tar",
];
const VALID = hasCorpora
  ? readdirSync(BAGS).filter((name) => name !== "LICENSE" && !INVALID.includes(name))
  : [];

/** Unpacks a bag with another program, and gives its folder. */
function unpack(path) {
  const folder = scratch();
  if (path.endsWith(".zip")) execFileSync(pythonProgram("python"), ["-m", "zipfile", "-e", path, folder]);
  else execFileSync("tar", ["-xf", path, "-C", folder], { stdio: "pipe" });
  return join(
    folder,
    readdirSync(folder).find((name) => existsSync(join(folder, name, "bagit.txt"))),
  );
}

function filesIn(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const paths = files.map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(paths.map((path) => [path.slice(folder.length + 1), readFileSync(path, "hex")]));
}

describe.skipIf(!hasCorpora)("the dart-runner bags", () => {
  test("are all accounted for", () => expect(VALID).toHaveLength(14));

  test.each(VALID)("%s comes back with the same payload and tag files", async (file) => {
    const { command, out } = workspace();
    const name = file.replace(/\.(tar|tar\.gz|tgz|zip)$/, "");
    expect((await command(["deposit", join(BAGS, file), "--institution", "example.edu"])).status).toBe(0);
    expect((await command(["restore", `example.edu/${name}`, "--out", out])).status).toBe(0);

    const [original, restored] = [unpack(join(BAGS, file)), unpack(join(out, `${name}.tar`))];
    execFileSync(pythonProgram("bagit.py"), ["--validate", restored], { stdio: "pipe" });
    expect(filesIn(join(restored, "data"))).toEqual(filesIn(join(original, "data")));
    const preserved = Object.entries(filesIn(original)).filter(
      ([path]) => !/^(bagit|bag-info|(tag)?manifest-\w+)\.txt$/.test(path),
    );
    expect(filesIn(restored)).toMatchObject(Object.fromEntries(preserved));
  });

  test.each(INVALID)("%s is refused", async (file) => {
    const { command, archive } = workspace();
    const result = await command(["deposit", join(BAGS, file), "--institution", "example.edu", "--json"]);
    expect(result).toMatchObject({ status: 1, json: { error: { code: "INVALID_BAG" } } });
    expect(existsSync(archive)).toBe(false);
  });
});
