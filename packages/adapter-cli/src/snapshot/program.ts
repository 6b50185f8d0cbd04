import type { Command } from "commander";
import { commandMaker, type Invoke } from "../command.js";
import type { Io } from "../terminal.js";

const S3_HELP = `
A bucket can take its own ?endpoint=, &region=, &accessKeyVariable= and &secretKeyVariable=.
Ctrl-C suspends, and the same command carries on.`;

const work = () => import("./work.js");
const view = () => import("./view.js");

function withPlaceOptions(command: Command): Command {
  return command
    .option("--email <address>", "who is told when it is done")
    .option("--endpoint <url>", "the S3 provider, if it is not AWS")
    .option("--region <region>", "the bucket's region")
    .addHelpText("after", S3_HELP);
}

export function addSnapshotCommands(program: Command, io: Io, invoke: Invoke): void {
  const group = program
    .command("snapshot")
    .description("preserve a whole folder or bucket, and bring it back");
  const command = commandMaker(group, io);

  withPlaceOptions(
    command("create <source>", "preserve a folder, a bucket or a prefix", [
      "snapshot create ./photos --archive ./archive --description 'Spring 2026'",
      "snapshot create s3://staging/photos --archive ./archive --clear-source",
    ])
      .option("--description <text>", "what the snapshot is of")
      .option("--clear-source", "lock the source, and empty it once it is preserved"),
  ).action((source, flags) => invoke(async (terminal) => (await work()).create(terminal, source, flags)));

  command("list", "list the snapshots", ["snapshot list --archive ./archive"]).action((flags) =>
    invoke(async (terminal) => (await view()).list(terminal, flags)),
  );

  command("show <id>", "show a snapshot and its restorations", [
    "snapshot show ID --archive ./archive",
  ]).action((id, flags) => invoke(async (terminal) => (await view()).show(terminal, id, flags)));

  command("contents <id>", "list a snapshot's items", [
    "snapshot contents ID --archive ./archive --prefix 2026/",
  ])
    .option("--prefix <text>", "only the items whose names start so")
    .action((id, flags) => invoke(async (terminal) => (await view()).contents(terminal, id, flags)));

  command("history <id>", "list a snapshot's events, newest first", [
    "snapshot history ID --archive ./archive",
  ]).action((id, flags) => invoke(async (terminal) => (await view()).history(terminal, id, flags)));

  withPlaceOptions(
    command("restore <id>", "bring a snapshot back, with every byte proven", [
      "snapshot restore ID --to ./photos-again --archive ./archive",
      "snapshot restore ID --to s3://outbox/photos --archive ./archive",
    ]).requiredOption("--to <location>", "a folder, a bucket or a prefix that is empty or new"),
  ).action((id, flags) => invoke(async (terminal) => (await work()).restore(terminal, id, flags)));

  command("resume <id>", "carry on with a snapshot or a restoration, even one that failed", [
    "snapshot resume ID --archive ./archive",
  ]).action((id, flags) => invoke(async (terminal) => (await work()).resume(terminal, id, flags)));

  command("cancel <id>", "undo an unfinished snapshot or restoration", [
    "snapshot cancel ID --archive ./archive",
  ]).action((id, flags) => invoke(async (terminal) => (await work()).cancel(terminal, id, flags)));
}
