import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";

export const example = (path) => join(import.meta.dirname, "..", path);

/** Runs Node, and rejects unless it exits with 0. */
export const node = (args, env) =>
  promisify(execFile)(process.execPath, args, { env: { ...process.env, ...env } });

/** Starts an example's server for this test. Gives its address and the folder that it writes to. */
export async function serve(path) {
  const out = await mkdtemp(join(tmpdir(), "bagback-example-"));
  const child = spawn(process.execPath, [example(path), out, "0"], { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill();
    await exited;
    await rm(out, { recursive: true });
  });
  const [printed] = await Promise.race([once(child.stdout, "data"), exited]);
  return { url: new URL(String(printed).trim()), out };
}
