import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { BIN, DATABASE_ENV } from "./support.js";

/** Starts the real `bagback serve` with no terminal, on a free port, for the length of a test. */
export async function startServing(archive, env = {}) {
  const child = spawn(process.execPath, [BIN, "serve", "--archive", archive, "--port", "0", "--json"], {
    env: { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: "true", ...DATABASE_ENV, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const ended = Promise.all([once(child, "close"), text(child.stderr)]);
  async function stop(signal = "SIGTERM") {
    child.kill(signal);
    const [[status], stderr] = await ended;
    return { status, stderr };
  }
  onTestFinished(() => stop("SIGKILL"));
  for await (const line of createInterface({ input: child.stdout })) return { ...JSON.parse(line), stop };
  throw new Error((await ended)[1]);
}
