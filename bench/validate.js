// Times `bagit-stream validate` beside bagit-python, each as a whole process, on bags in the page cache.
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { closeSync, existsSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { writeBag } from "@bagback/bagit-stream/node";
import { pythonProgram, repository } from "../test-support/peers.js";
import { CLEAN_ENV, runInterleaved } from "./measure.js";

const MiB = 1024 * 1024;
const OURS = [
  process.execPath,
  join(repository, "packages/bagit-stream/bin/bagit-stream.js"),
  "validate",
  "--quiet",
];

// Node cannot ask what a child used. The CPU time includes its children, and the memory is the largest one's.
const METER = `
import json, os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([status, time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak]))
`;

function runOnce({ command, input }) {
  const stdin = input ? openSync(input) : "ignore";
  const result = spawnSync(pythonProgram("python"), ["-c", METER, ...command], {
    stdio: [stdin, "pipe", "inherit"],
    env: CLEAN_ENV,
  });
  if (input) closeSync(stdin);
  const [status, seconds, cpuSeconds, peakBytes] = JSON.parse(result.stdout);
  if (status !== 0) throw new Error(`${command.join(" ")} did not find the bag valid.`);
  return { seconds, cpuSeconds, peakMiB: peakBytes / MiB };
}

const compareCommands = (workload, contenders, runs) =>
  runInterleaved(
    workload,
    contenders.map((contender) => ({ tool: contender.tool, run: () => runOnce(contender) })),
    runs,
  );

function makeBag(path, count, size) {
  const block = randomBytes(Math.min(size, MiB));
  function* files() {
    for (let index = 0; index < count; index++) {
      block[0] = index;
      const content = size > MiB ? Array(size / MiB).fill(block) : block;
      yield { path: `folder-${Math.floor(index / 1000)}/File-${index}.bin`, size, content };
    }
  }
  return writeBag(files(), path, { algorithms: ["md5", "sha256"] });
}

async function compareWithPython(scratch, runs, workload, count, size) {
  const bag = join(scratch, "bag");
  await makeBag(bag, count, size);
  const python = [1, availableParallelism()].map((processes) => ({
    tool: `bagit-python --processes ${processes}`,
    command: [pythonProgram("bagit.py"), "--validate", "--quiet", "--processes", String(processes), bag],
  }));
  return compareCommands(workload, [{ tool: "bagit-stream", command: [...OURS, bag] }, ...python], runs);
}

async function atScale(scratch, runs) {
  const rows = [];
  for (const count of [100_000, 1_000_000]) {
    const [folder, tar] = [join(scratch, `bag-${count}`), join(scratch, `bag-${count}.tar`)];
    for (const path of [folder, tar]) await makeBag(path, count, 1);
    const contenders = [
      { tool: "bagit-stream, folder", command: [...OURS, folder] },
      { tool: "bagit-stream, tar file", command: [...OURS, tar] },
      { tool: "bagit-stream, tar stream", command: [...OURS, "-"], input: tar },
    ];
    rows.push(
      ...(await compareCommands(
        `${count.toLocaleString("en")} files of 1 byte`,
        contenders,
        Math.min(runs, 3),
      )),
    );
  }
  return rows;
}

const WORKLOADS = {
  large: (scratch, runs) => compareWithPython(scratch, runs, "4 files of 512 MiB", 4, 512 * MiB),
  small: (scratch, runs) => compareWithPython(scratch, runs, "50,000 files of 4 KiB", 50_000, 4096),
  million: atScale,
};

/**
 * Runs workloads, and returns a row for each workload and tool:
 * `{ workload, tool, seconds, fastest, slowest, cpuSeconds, peakMiB }`. Times are medians.
 */
export async function benchmarkValidation({ workloads = Object.keys(WORKLOADS), runs = 5 } = {}) {
  if (!existsSync(pythonProgram("bagit.py")))
    throw new Error("bagit-python is missing. `npm run test:real` installs it.");
  const rows = [];
  for (const name of workloads) {
    if (!Object.hasOwn(WORKLOADS, name))
      throw new Error(`The workloads are ${Object.keys(WORKLOADS).join(", ")}.`);
    const scratch = mkdtempSync(join(tmpdir(), "bench-validate-"));
    try {
      rows.push(...(await WORKLOADS[name](scratch, runs)));
    } finally {
      rmSync(scratch, { recursive: true, force: true });
    }
  }
  return rows;
}
