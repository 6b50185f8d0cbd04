// Installs the test peers, once for each version of their manifests. Needs Go and Python, and
// for Lambda's runtime client a C++ compiler, make, cmake, autoconf, automake and libtool.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { hasCorpora, nodeFolder, peersFolder, pythonProgram } from "./peers.js";

// It compiles as it installs, so it stays out of the workspace's own install.
const RUNTIME_CLIENT = "aws-lambda-ric@3.3.0";

const run = promisify(execFile);
const here = import.meta.dirname;
const manifest = (path) => readFile(join(here, path), "utf8");

async function ensure(name, wanted, install) {
  const stamp = join(peersFolder, `${name}.installed`);
  if (wanted === (await readFile(stamp, "utf8").catch(() => undefined))) return;
  console.error(`Installing the ${name} test peers...`);
  await install();
  await writeFile(stamp, wanted);
}

function installGo(folder) {
  const env = { ...process.env, GOBIN: join(peersFolder, "bin") };
  return run("go", ["install", "tool"], { cwd: join(here, folder), env });
}

async function installPython() {
  await run("python3", ["-m", "venv", join(peersFolder, "python")]);
  await run(pythonProgram("pip"), ["install", "--quiet", "-r", join(here, "requirements.txt")]);
}

async function installRuntimeClient() {
  // Left to itself, node-gyp downloads the headers that came with this Node.
  const home = join(process.execPath, "..", "..");
  const headers = existsSync(join(home, "include", "node")) ? { npm_config_nodedir: home } : {};
  const env = { ...process.env, ...headers, MAKEFLAGS: `-j${availableParallelism()}`, CFLAGS: "-O0" };
  await mkdir(nodeFolder, { recursive: true });
  const args = ["install", "--prefix", nodeFolder, "--no-audit", "--no-fund", RUNTIME_CLIENT];
  await run("npm", args, { cwd: nodeFolder, env, maxBuffer: 2 ** 26 });
}

export default async function installPeers() {
  if (!hasCorpora) console.error("No public test files: their tests are skipped. Set BAGBACK_CORPORA.");
  await mkdir(peersFolder, { recursive: true });
  await Promise.all([
    ensure("Go", await manifest("go/go.mod"), () => installGo("go")),
    ensure("Lambda", await manifest("go/lambda/go.mod"), () => installGo("go/lambda")),
    ensure("Python", await manifest("requirements.txt"), installPython),
    ensure("Node", RUNTIME_CLIENT, installRuntimeClient),
  ]);
}
