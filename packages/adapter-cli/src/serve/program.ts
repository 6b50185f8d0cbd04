import { type Command, InvalidArgumentError } from "commander";
import { commandMaker, type Invoke } from "../command.js";
import type { Io } from "../terminal.js";

const PASSWORD_STDIN = [
  "--password-stdin",
  "read the password from a pipe, instead of making one up",
] as const;

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new InvalidArgumentError("A port is a number from 0 to 65535.");
}

export function addServeCommands(program: Command, io: Io, invoke: Invoke): void {
  const command = commandMaker(program, io);
  command("serve", "run the web console, the HTTP routes and the workers", [
    "serve --archive ./archive",
    "serve --archive ./archive --port 0 --json",
  ])
    .option("--port <number>", "the port, or 0 for any free one", parsePort, 8000)
    .option("--host <address>", "the address to listen on", "127.0.0.1")
    .action(invoke(() => import("./serve.js"), "serve"));

  const user = commandMaker(
    program.command("user").description("manage the accounts of the console and routes"),
    io,
  );
  const load = () => import("./user.js");

  user("add <name>", "add an account, and print its password and API key", [
    "user add ada --admin --archive ./archive",
    "user add binder --archive ./archive --json",
  ])
    .option("--admin", "let it decide, requeue and change settings")
    .option(...PASSWORD_STDIN)
    .action(invoke(load, "add"));

  user("reset <name>", "replace an account's password and API key", ["user reset ada --archive ./archive"])
    .option(...PASSWORD_STDIN)
    .action(invoke(load, "reset"));

  user("remove <name>", "remove an account", ["user remove ada --archive ./archive"]).action(
    invoke(load, "remove"),
  );

  user("list", "list the accounts", ["user list --archive ./archive"]).action(invoke(load, "list"));
}
