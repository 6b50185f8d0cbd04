import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { repository } from "../../../../test-support/peers.js";
import { payloadOf, scratch } from "../support.js";

test("the demo restores the sample without its deleted file, and then a bag that is named", async () => {
  const copy = scratch();
  mkdirSync(join(copy, "scripts"));
  for (const name of ["package.json", "scripts/demo.js", "scripts/sample-bag.js"])
    cpSync(join(repository, name), join(copy, name));
  for (const name of ["node_modules", "packages"])
    symlinkSync(join(repository, name), join(copy, name), "junction");
  const demo = (...args) => {
    const options = {
      encoding: "utf8",
      stdio: "pipe",
      env: { ...process.env, INIT_CWD: join(copy, "scripts") },
    };
    return /^The verified bag is (.*)$/m.exec(
      execFileSync(process.execPath, [join(copy, "scripts/demo.js"), ...args], options),
    )[1];
  };
  const paths = ["data/captions.csv", "data/plates/ripples.pgm", "data/plates/étang calme.pgm"];
  expect(Object.keys(await payloadOf(demo()))).toEqual(paths);
  expect(Object.keys(await payloadOf(demo("../demo/run-1/photos.tar")))).toHaveLength(4);
});
