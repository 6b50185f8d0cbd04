import type { Command } from "commander";
import type { Io, Terminal } from "./terminal.js";

/** A command's code. It takes the command's arguments and then its flags, and gives the exit status. */
export type Perform = (terminal: Terminal, ...given: never[]) => Promise<number>;

/** Makes the action that runs one function of a module, which is loaded only then. */
export type Invoke = <Name extends string>(
  load: () => Promise<Record<NoInfer<Name>, Perform>>,
  name: Name,
) => (...given: unknown[]) => Promise<void>;

const LOCATIONS = `
A location is a folder or s3://bucket/prefix. A bucket can take its own
?endpoint=, &region=, &profile=, &storageClass=, &accessKeyVariable=,
&secretKeyVariable=, &checksums=, &equalParts=, &conditionalWrites= and &requesterPays=.`;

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

/** For the commands that take a location. */
export function withS3Options(command: Command): Command {
  return command
    .option("--endpoint <url>", "the S3 provider, if it is not AWS")
    .option("--region <region>", "the region of each bucket that names none")
    .addHelpText("after", LOCATIONS);
}
