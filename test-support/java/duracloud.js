// DuraCloud's own classes, from Maven Central, as a reader of our replies. Needs Maven and Java 17.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readdir, readFile, rm, writeFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { peersFolder } from "../peers.js";

const POM = join(import.meta.dirname, "pom.xml");
const REPOSITORY = join(peersFolder, "java");
const STAMP = join(peersFolder, "Java.installed");
// These runs are short, so the optimising compiler would only cost time.
const QUICK = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];

/** The class path. The repository is ours alone, so it has just the jars that the POM asks for. */
async function install() {
  const wanted = await readFile(POM, "utf8");
  if (wanted !== (await readFile(STAMP, "utf8").catch(() => undefined))) {
    await rm(REPOSITORY, { recursive: true, force: true });
    const env = { ...process.env, MAVEN_OPTS: [process.env.MAVEN_OPTS ?? "", ...QUICK].join(" ") };
    const args = ["--batch-mode", "--quiet", `-Dmaven.repo.local=${REPOSITORY}`, "--file", POM, "validate"];
    await promisify(execFile)("mvn", args, { env }).catch((cause) => {
      throw new Error(`Maven could not fetch DuraCloud's classes. ${cause.stdout}`, { cause });
    });
    await writeFile(STAMP, wanted);
  }
  const jars = (await readdir(REPOSITORY, { recursive: true })).filter((path) => path.endsWith(".jar"));
  return jars.map((path) => join(REPOSITORY, path)).join(delimiter);
}

/** `read(name, text)` has a class such as `bridge.GetSnapshotBridgeResult` parse a text and write it anew. */
export async function startDuraCloud() {
  const program = join(import.meta.dirname, "RoundTrip.java");
  const args = [...QUICK, "-Duser.timezone=UTC", "--class-path", await install(), program];
  const java = spawn("java", args, { stdio: ["pipe", "pipe", "inherit"] });
  await once(java, "spawn");
  const answers = createInterface(java.stdout)[Symbol.asyncIterator]();
  return {
    async read(name, text) {
      java.stdin.write(`${JSON.stringify([name, text])}\n`);
      const { done, value: line } = await answers.next();
      if (done) throw new Error("Java has stopped.");
      const { value, error } = JSON.parse(line);
      if (error) throw new Error(error);
      return value;
    },
    stop: () => void java.stdin.end(),
  };
}
