import type { Command } from "commander";
import type { Io, Terminal } from "./terminal.js";

/** Runs a command, which gives its exit status. */
export type Invoke = (command: (terminal: Terminal) => Promise<number>) => Promise<void>;

/** Makes commands below `parent`, each with `--archive`, `--json` and examples in its help. */
export function commandMaker(
  parent: Command,
  io: Io,
): (usage: string, description: string, examples: string[]) => Command {
  return (usage, description, examples) =>
    parent
      .command(usage)
      .description(description)
      .requiredOption(
        "--archive <dir>",
        "the archive's folder, or set BAGBACK_ARCHIVE",
        io.env.BAGBACK_ARCHIVE || undefined,
      )
      .option("--json", "print one JSON document")
      .addHelpText("after", `\nExamples:${examples.map((example) => `\n  bagback ${example}`).join("")}`);
}

/** Gathers an option that may be given several times. */
export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];
