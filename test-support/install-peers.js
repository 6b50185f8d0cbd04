// Installs the test peers, once for each version of their manifests. Needs Go and Python.
import { execFile } from "node:child_process";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { hasCorpora, peersFolder, pythonProgram } from "./peers.js";

const run = promisify(execFile);
const here = import.meta.dirname;

async function ensure(name, manifest, install) {
  const stamp = join(peersFolder, `${name}.installed`);
  const wanted = await readFile(join(here, manifest), "utf8");
  if (wanted === (await readFile(stamp, "utf8").catch(() => undefined))) return;
  console.error(`Installing the ${name} test peers...`);
  await install();
  await writeFile(stamp, wanted);
}

export default async function installPeers() {
  if (!hasCorpora) console.error("No public test files: their tests are skipped. Set BAGBACK_CORPORA.");
  await mkdir(peersFolder, { recursive: true });
  await Promise.all([
    ensure("Go", "go/go.mod", async () => {
      const env = { ...process.env, GOBIN: join(peersFolder, "bin") };
      await run("go", ["install", "tool"], { cwd: join(here, "go"), env });
    }),
    ensure("Python", "requirements.txt", async () => {
      await run("python3", ["-m", "venv", join(peersFolder, "python")]);
      await run(pythonProgram("pip"), ["install", "--quiet", "-r", join(here, "requirements.txt")]);
    }),
  ]);
}
