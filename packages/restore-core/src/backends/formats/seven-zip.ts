import { spawn } from "node:child_process";
import { once } from "node:events";
import { createWriteStream } from "node:fs";
import { access, constants, mkdir, readdir, rm } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { printable, type TarEntry, writeTar } from "@bagback/bagit-stream";
import { RecoveryError } from "../../ports/recovery/errors.js";
import type { Unpacker } from "../../ports/recovery/services.js";
import type { Runtime } from "../../ports/runtime.js";
import { awaitedLater } from "../../shared/concurrency.js";
import type { Host } from "../../shared/host.js";
import { quoted } from "../../shared/text.js";

const PROGRAMS = ["7z", "7zz", "7za"];
/** The password keeps it from asking for one. */
const SWITCHES = ["-t7z", "-pnone", "-sccUTF-8", "-bd"];

const invalid = (message: string): RecoveryError => new RecoveryError("INVALID_PACKAGE", message);

async function findProgram({ env }: Host): Promise<string> {
  const suffix = process.platform === "win32" ? ".exe" : "";
  const folders = (env.PATH ?? process.env.PATH ?? "").split(delimiter).filter(Boolean);
  for (const path of PROGRAMS.flatMap((name) => folders.map((folder) => join(folder, name + suffix)))) {
    if (
      await access(path, constants.X_OK).then(
        () => true,
        () => false,
      )
    )
      return path;
  }
  const advice = "Install it: apt-get install p7zip-full, dnf install p7zip, or brew install sevenzip.";
  throw new RecoveryError(
    "PROGRAM_MISSING",
    `Opening a .7z package needs 7z, 7zz or 7za, and none is on the PATH. ${advice}`,
  );
}

/** What the program prints. It throws at the end if the program failed. */
async function* output(program: string, args: string[], signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  const env = { PATH: process.env.PATH, LC_ALL: "C.UTF-8" };
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"], env, signal });
  const ended = awaitedLater(once(child, "close"));
  const complaint = awaitedLater(text(child.stderr));
  try {
    yield* child.stdout;
    const [status] = await ended;
    if (status === 0) return;
    const [first = ""] = (await complaint)
      .replaceAll(args.at(-1) ?? "", "")
      .trim()
      .split(/\n(?=ERROR:)/);
    const words = printable(first.replace(/\s+/g, " ").slice(0, 300));
    // Any other status, such as running out of memory, says nothing about the package.
    if (status === 1 || status === 2) throw invalid(`7z cannot unpack it. ${words}`);
    throw new RecoveryError("NOT_RECOVERED", `7z stopped with ${status ?? child.signalCode}. ${words}`);
  } finally {
    child.kill();
  }
}

function parseListing(listing: string): { entries: TarEntry[]; method: string | undefined } {
  const [, body = ""] = listing.replaceAll("\r\n", "\n").split(/^----------\n/m);
  let method: string | undefined;
  const blocks = body.split("\n\n").filter((block) => block.startsWith("Path = "));
  const entries = blocks.map((block): TarEntry => {
    const field = (name: string): string => new RegExp(`(?:^|\n)${name} = ([^\n]*)`).exec(block)?.[1] ?? "";
    const path = field("Path");
    const attributes = field("Attributes");
    if (field("Encrypted") === "+") throw invalid("It is encrypted.");
    if (/ [lpscb][-r][-w]/.test(attributes)) throw invalid(`${quoted(path)} is a link or a device.`);
    method ??= /BZip2|LZMA|Copy/i.exec(field("Method"))?.[0].toLowerCase();
    const type = /^\S*D/.test(attributes) || field("Folder") === "+" ? "directory" : "file";
    return {
      path: process.platform === "win32" ? path.replaceAll("\\", "/") : path,
      type,
      size: Number(field("Size")),
      mtime: 0,
    };
  });
  return { entries, method };
}

/** Cuts the contents, which the program prints one after another, into the entries of a tar. */
async function* tarOf(entries: TarEntry[], contents: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  let rest: Uint8Array = new Uint8Array(0);
  async function* take({ end }: { end: number }): AsyncGenerator<Uint8Array> {
    for (let left = end; left > 0; ) {
      if (rest.length === 0) rest = (await contents.next()).value;
      if (!rest) throw invalid("It holds less than it lists.");
      const piece = rest.subarray(0, left);
      [rest, left] = [rest.subarray(piece.length), left - piece.length];
      yield piece;
    }
  }
  try {
    yield* writeTar(entries, take);
    if (rest.length > 0 || !(await contents.next()).done) throw invalid("It holds more than it lists.");
  } finally {
    await contents.return(undefined);
  }
}

/** A name for a scratch file, once those of dead processes are gone. */
async function scratchFile(folder: string, runtime: Runtime): Promise<string> {
  await mkdir(folder, { recursive: true });
  for (const name of await readdir(folder)) {
    const pid = Number(/^(\d+)-.*\.7z$/.exec(name)?.[1]);
    if (pid && runtime.hasEnded({ ...runtime.process, pid })) await rm(join(folder, name), { force: true });
  }
  return join(folder, `${runtime.process.pid}-${runtime.randomId()}.7z`);
}

/** A 7z keeps its index at its end, so it is copied to `scratch` first. Its entries never touch a disk. */
export function sevenZip(scratch: string, host: Host): Unpacker {
  return async function* (bytes, { signal, onMethod }) {
    const program = await findProgram(host);
    const file = await scratchFile(scratch, host.runtime);
    try {
      await pipeline(bytes, createWriteStream(file), { signal });
      const { entries, method } = parseListing(
        await text(output(program, ["l", "-slt", ...SWITCHES, "--", file], signal)),
      );
      if (method) onMethod(method);
      yield* tarOf(entries, output(program, ["x", "-so", ...SWITCHES, "--", file], signal));
    } finally {
      await rm(file, { force: true });
    }
  };
}
