// DuraCloud's own classes, from Maven Central, as a reader of our replies and a client of our stand-in.
// Needs Maven and Java 17.
import { execFile, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { readdir, readFile, rename, rm } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { peersFolder } from "../peers.js";

const POM = join(import.meta.dirname, "pom.xml");
// These runs are short, so the optimising compiler would only cost time.
const QUICK = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];

/** The class path. The repository is ours alone, so it has just the jars that the POM asks for. */
async function install() {
  const digest = createHash("sha256")
    .update(await readFile(POM))
    .digest("hex");
  const repository = join(peersFolder, `java-${digest.slice(0, 12)}`);
  if (!existsSync(repository)) {
    // Two test files may get here at once, so each fetches into a folder of its own and the first to end wins.
    const draft = `${repository}.${process.pid}`;
    const env = { ...process.env, MAVEN_OPTS: [process.env.MAVEN_OPTS ?? "", ...QUICK].join(" ") };
    const args = ["--batch-mode", "--quiet", `-Dmaven.repo.local=${draft}`, "--file", POM, "validate"];
    await promisify(execFile)("mvn", args, { env }).catch((cause) => {
      throw new Error(`Maven could not fetch DuraCloud's classes. ${cause.stdout}`, { cause });
    });
    await rename(draft, repository).catch((error) => {
      if (!existsSync(repository)) throw error;
      return rm(draft, { recursive: true });
    });
  }
  const jars = (await readdir(repository, { recursive: true })).filter((path) => path.endsWith(".jar"));
  return jars.map((path) => join(repository, path)).join(delimiter);
}

/** Runs a program that answers each line of JSON with another. */
async function startProgram(file, ...given) {
  const logging = `-Dlogback.configurationFile=${join(import.meta.dirname, "logback.xml")}`;
  const options = [...QUICK, "-Duser.timezone=UTC", "-Dfile.encoding=UTF-8", logging];
  const args = [...options, "--class-path", await install(), join(import.meta.dirname, file), ...given];
  const java = spawn("java", args, { stdio: ["pipe", "pipe", "inherit"] });
  await once(java, "spawn");
  const answers = createInterface(java.stdout)[Symbol.asyncIterator]();
  return {
    async ask(...request) {
      java.stdin.write(`${JSON.stringify(request)}\n`);
      const { done, value: line } = await answers.next();
      if (done) throw new Error("Java has stopped.");
      const { value, error } = JSON.parse(line);
      if (error) throw new Error(error);
      return value;
    },
    stop: () => void java.stdin.end(),
  };
}

/** `read(name, text)` has a class such as `bridge.GetSnapshotBridgeResult` parse a text and write it anew. */
export async function startDuraCloud() {
  const { ask, stop } = await startProgram("RoundTrip.java");
  return { read: ask, stop };
}

/** DuraCloud's own client, logged in to a DuraStore on loopback. StoreClient.java lists what `ask` takes. */
export const startStoreClient = ({ port, user, password }) =>
  startProgram("StoreClient.java", String(port), user, password);
