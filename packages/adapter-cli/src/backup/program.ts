import { type Command, Option } from "commander";
import { commandMaker, type Invoke, repeated } from "../command.js";
import type { Io } from "../terminal.js";

export function addBackupCommand(program: Command, io: Io, invoke: Invoke): void {
  commandMaker(program, io)("backup", "back up the databases and settings, or put a backup back", [
    "backup --out /mnt/backups/monday --archive ./archive",
    "backup --restore /mnt/backups/monday --archive ./archive",
    "backup --restore /mnt/backups/monday --only registry.sqlite --archive ./archive",
  ])
    .addOption(
      new Option("--out <dir>", "a new or empty folder to back up to").conflicts(["restore", "only"]),
    )
    .option("--restore <dir>", "a backup to put back, while nothing uses the archive")
    .option("--only <file>", "with --restore, put back only this database (repeatable)", repeated)
    .action(invoke(() => import("./backup.js"), "backup"));
}
