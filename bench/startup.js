// How long `bagback --help` takes, beside a Node that does nothing.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { repository } from "../test-support/peers.js";
import { CLEAN_ENV, runInterleaved } from "./measure.js";

const STARTS_PER_RUN = 10;

function starting(tool, args, expected) {
  function run() {
    const start = performance.now();
    const { status, stdout } = spawnSync(process.execPath, args, { encoding: "utf8", env: CLEAN_ENV });
    if (status !== 0 || !stdout.includes(expected)) throw new Error(`${tool} failed.`);
    return { seconds: (performance.now() - start) / 1000 };
  }
  return { tool, run };
}

export function benchmarkStartup(workload, runs) {
  const help = [join(repository, "packages/adapter-cli/bin/bagback.js"), "--help"];
  const contenders = [starting("Bagback", help, "Usage: bagback"), starting("bare node", ["-e", "0"], "")];
  return runInterleaved(workload, contenders, runs * STARTS_PER_RUN);
}
