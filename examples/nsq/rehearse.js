// Runs the daemon on this machine, from the Restore button to a valid bag: node examples/nsq/rehearse.js

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { validateBag } from "@bagback/bagit-stream/node";
import { goProgram, repository } from "../../test-support/peers.js";
import { startRegistry } from "../../test-support/registry-stand-in.js";
import { startNsq, startVersity } from "../../test-support/servers.js";

const BIN = join(repository, "packages/adapter-nsq/bin/bagback-nsq.js");
const [PRESERVATION, STATE, RESTORED] = [
  "example.preservation.storage",
  "example.staging",
  "example.restore",
];

if (!existsSync(goProgram("nsqd"))) {
  console.log("Building the servers with Go...");
  const env = { ...process.env, GOBIN: goProgram("") };
  execFileSync("go", ["install", "tool"], { cwd: join(repository, "test-support/go"), env });
}
const [s3, nsq] = await Promise.all([startVersity(), startNsq()]);
const registry = await startRegistry({ nsqUrl: nsq.httpUrl });

/** Runs the command on env.example, with these servers in place of its addresses. */
function bagbackNsq(...args) {
  const env = {
    PRESERV_REGISTRY_URL: registry.url,
    PRESERV_REGISTRY_API_USER: registry.user,
    PRESERV_REGISTRY_API_KEY: registry.key,
    NSQ_URL: nsq.httpUrl,
    NSQ_LOOKUPD: nsq.lookupdAddress,
    S3_AWS_HOST: s3.endpoint,
    S3_AWS_KEY: s3.credentials.accessKeyId,
    S3_AWS_SECRET: s3.credentials.secretAccessKey,
    AWS_EC2_METADATA_DISABLED: "true",
  };
  console.log(["\n$ bagback-nsq", ...args].join(" "));
  const child = spawn(process.execPath, [BIN, ...args], { cwd: nsq.folder, env, stdio: "inherit" });
  return { child, exited: once(child, "exit") };
}

async function deposit(identifier, path, content) {
  for (const bucket of [PRESERVATION, STATE, RESTORED]) await s3.createBucket(bucket);
  registry.addInstitution({ identifier: "example.edu", restore_bucket: RESTORED });
  const bucketUrls = [`https://s3.amazonaws.com/${PRESERVATION}`];
  registry.addObject({ identifier, files: [{ path, content, bucketUrls }] });
  const { uuid } = registry.records.find("files", `${identifier}/${path}`);
  await writeFile(join(s3.folder, PRESERVATION, uuid), content);
}

let daemon;
try {
  await writeFile(join(nsq.folder, ".env"), await readFile(join(import.meta.dirname, "env.example")));
  await deposit("example.edu/letters", "data/first.txt", "The harvest is in.");
  const [status] = await bagbackNsq("check").exited;
  if (status !== 0) throw new Error("The check failed.");

  daemon = bagbackNsq();
  const { id } = await registry.requestRestore({ object: "example.edu/letters" });
  while (registry.item(id).retry && daemon.child.exitCode === null) await sleep(50);
  console.log(`\nWork item ${id}: ${registry.item(id).status}. ${registry.item(id).note}`);
  console.log(`The bag is ${(await validateBag(join(s3.folder, RESTORED, "letters.tar"))).status}.`);
} finally {
  daemon?.child.kill();
  await daemon?.exited;
  await Promise.all([registry.stop(), nsq.stop(), s3.stop()]);
}
