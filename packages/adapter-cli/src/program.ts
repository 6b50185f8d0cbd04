import { readFileSync } from "node:fs";
import { Command, Option } from "commander";
import { commandMaker, type Invoke, repeated } from "./command.js";
import { addRecoveryCommands } from "./recovery/program.js";
import { addServeCommands } from "./serve/program.js";
import { addSnapshotCommands } from "./snapshot/program.js";
import type { Io } from "./terminal.js";

export type { Invoke };

const OVERVIEW = `
Examples:
  bagback deposit photos.tar --institution example.edu --archive ./archive
  bagback restore example.edu/photos --archive ./archive --out ./restored
  bagback restore --help

Exit status: 0 done, 1 failed or invalid, 2 usage, 75 waiting on cold storage.`;

const LOCATIONS = `
A location is a folder or s3://bucket/prefix. A bucket can take its own
?endpoint=, &region=, &storageClass=, &accessKeyVariable= and &secretKeyVariable=.`;

function withS3Options(command: Command): Command {
  return command
    .option("--endpoint <url>", "the S3 provider, if it is not AWS")
    .option("--region <region>", "the buckets' region")
    .addHelpText("after", LOCATIONS);
}

/** The commands and their help. Each one's code is imported when it runs. */
export function buildProgram(io: Io, invoke: Invoke): Command {
  const { version } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));
  const program = new Command("bagback")
    .description("Keeps BagIt bags in an archive, and gives them back with every byte proven.")
    .version(version)
    .addHelpText("after", OVERVIEW)
    .exitOverride()
    .configureOutput({
      writeOut: (text) => io.stdout.write(text),
      writeErr: (text) => io.stderr.write(text),
      outputError() {},
    });

  const command = commandMaker(program, io);

  command("deposit <bag>", "validate a bag and preserve it", [
    "deposit photos.tar --institution example.edu --archive ./archive",
    "deposit ./photos --institution example.edu --archive ./archive --profile btr",
    "deposit - --name photos --institution example.edu --archive ./archive < photos.tgz",
  ])
    .requiredOption("--institution <domain>", "the depositor, such as example.edu")
    .option("--name <name>", "the bag's name in the archive, by default its file's or folder's")
    .option("--profile <name|file>", "refuse a bag that breaks aptrust, btr or a profile file")
    .option("--rewrite", "store unchanged files anew as well, to repair damaged copies")
    .action((bag, options) =>
      invoke(async (terminal) => (await import("./commands/deposit.js")).deposit(terminal, bag, options)),
    );

  command("restore <identifier>", "deliver a bag as a tar, or one file, once it is proven", [
    "restore example.edu/photos --archive ./archive --out ./restored",
    "restore example.edu/photos/data/a.jpg --archive ./archive --out ./restored",
    "restore example.edu/photos --archive ./archive --verify-only --all-copies",
  ])
    .option("--out <dir>", "the folder to deliver to, by default the archive's restoration bucket")
    .addOption(new Option("--wait", "wait for cold files to thaw").conflicts(["dryRun", "verifyOnly"]))
    .addOption(new Option("--dry-run", "show what would be read and thawed").conflicts("verifyOnly"))
    .option("--verify-only", "read and check every file, and write nothing")
    .option("--all-copies", "with --verify-only, check every replica")
    .addHelpText(
      "after",
      '\nCtrl-C suspends. The same command resumes, and "bagback clean <identifier>" discards.',
    )
    .action((identifier, options) =>
      invoke(async (terminal) =>
        (await import("./commands/restore.js")).restore(terminal, identifier, options),
      ),
    );

  command("list [prefix]", "list the objects", [
    "list --archive ./archive",
    "list example.edu/ --archive ./archive --json",
  ])
    .option("--deleted", "include deleted objects")
    .action((prefix, options) =>
      invoke(async (terminal) => (await import("./commands/list.js")).list(terminal, prefix, options)),
    );

  command("show <identifier>", "show an object or a file, with its history", [
    "show example.edu/photos --archive ./archive",
    "show example.edu/photos/data/a.jpg --archive ./archive",
  ]).action((identifier, options) =>
    invoke(async (terminal) => (await import("./commands/show.js")).show(terminal, identifier, options)),
  );

  command("delete <identifier>", "delete a file or a whole object, and keep its history", [
    "delete example.edu/photos/data/a.jpg --archive ./archive",
    "delete example.edu/photos --archive ./archive --yes",
  ])
    .option("-y, --yes", "do not ask first")
    .action((identifier, options) =>
      invoke(async (terminal) =>
        (await import("./commands/delete.js")).remove(terminal, identifier, options),
      ),
    );

  withS3Options(
    command("init", "make an archive, and choose where it stores", [
      "init --archive ./archive --storage /mnt/one --replica /mnt/two",
      "init --archive ./archive --storage s3://vault --restore s3://outbox --region us-east-2",
      "init --archive ./archive --replica 's3://cold?region=us-west-2&storageClass=GLACIER'",
    ])
      .option("--storage <location>", "where files are preserved, by default in the archive")
      .option("--storage-class <class>", "the S3 class of --storage, such as GLACIER")
      .option("--replica <location>", "a further copy of every file (repeatable)", repeated)
      .option("--restore <location>", "where restores are delivered; may hold {institution}"),
  ).action((options) =>
    invoke(async (terminal) => (await import("./commands/init.js")).init(terminal, options)),
  );

  withS3Options(
    command("rebuild", "make a registry anew from the stored files' own metadata", [
      "rebuild --archive ./archive",
      "rebuild --from ./old-archive --archive ./new",
      "rebuild --from s3://vault --from 's3://cold?region=us-west-2' --archive ./new",
    ]).option("--from <location>", "storage to read, by default the archive's own (repeatable)", repeated),
  ).action((options) =>
    invoke(async (terminal) => (await import("./commands/rebuild.js")).rebuild(terminal, options)),
  );

  command("clean [identifier]", "remove what abandoned restores and deposits left behind", [
    "clean --archive ./archive --dry-run",
    "clean --archive ./archive --older-than 0",
    "clean example.edu/photos --archive ./archive",
  ])
    .option("--older-than <duration>", "how long a restore has lain idle: 7d by default, 0 if it is named")
    .option("--dry-run", "show what would be removed")
    .action((identifier, options) =>
      invoke(async (terminal) => (await import("./commands/clean.js")).clean(terminal, identifier, options)),
    );

  for (const add of [addRecoveryCommands, addSnapshotCommands, addServeCommands]) add(program, io, invoke);
  return program;
}
