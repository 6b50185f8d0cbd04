import type { Report } from "@bagback/bagit-stream";
import type { DamageError } from "@bagback/restore-core";
import { CommanderError } from "commander";
import { EXIT } from "./exit.js";
import { counted, faultLines, findingLines } from "./format.js";
import type { Terminal } from "./terminal.js";

const USAGE_CODES = ["USAGE", "INVALID_ARGUMENT", "INVALID_OPTION", "INVALID_PROFILE", "INVALID_SETTINGS"];

/** A failure that the command itself explains. */
export class CommandError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

/** What the errors of the packages below may carry. They are told by `code`, so that none need be loaded here. */
interface Failure extends Error, Partial<Pick<DamageError, "files" | "complete">> {
  code?: unknown;
  report?: Report;
  suggestions?: string[];
  pending?: number;
  retryAt?: number;
  problems?: string[];
}

function normalised(terminal: Terminal, error: unknown): Failure & { code: string } {
  if (error instanceof CommanderError) {
    const message =
      error.code === "commander.help" ? "Name a command." : error.message.replace(/^error: /, "");
    return new CommandError("USAGE", `${message}\nAdd --help to see the options.`);
  }
  const failure = (error instanceof Error ? error : new Error(String(error))) as Failure;
  if (terminal.signal.aborted && failure.name === "AbortError")
    return new CommandError("CANCELLED", "Interrupted.");
  if (typeof failure.code === "string") return failure as Failure & { code: string };
  return new CommandError("INTERNAL", `This is a fault in Bagback. ${failure.stack}`);
}

function linesOf({ message, report, files, complete }: Failure): string[] {
  if (report) {
    const omitted =
      report.counts.omitted > 0 ? [`and ${counted(report.counts.omitted, "more finding")}`] : [];
    return [...findingLines(report.findings), ...omitted, `bagback: ${message}`];
  }
  if (!files) return `bagback: ${message}`.split("\n");
  const caveat = complete ? "" : " Others went unchecked.";
  const summary = `Nothing was delivered: ${counted(files.length, "file is", "files are")} missing or damaged.`;
  return [...faultLines({ damaged: files }), `bagback: ${summary}${caveat}`];
}

/** Prints an error, and gives the exit status for it. */
export async function reportFailure(terminal: Terminal, error: unknown): Promise<number> {
  const failure = normalised(terminal, error);
  const { code, message, report, files, complete, suggestions, pending, retryAt, problems } = failure;
  const details = { findings: report?.findings, files, complete, suggestions, pending, retryAt, problems };
  await terminal.reply({
    json: { error: { code, message, ...details } },
    lines: [],
    warnings: linesOf(failure),
  });
  if (USAGE_CODES.includes(code)) return EXIT.usage;
  if (code === "AWAITING_THAW") return EXIT.waiting;
  return (["CANCELLED", "SUSPENDED"].includes(code) && terminal.interruptedStatus) || EXIT.failed;
}
