import type { Command } from "commander";
import type { Invoke } from "../command.js";
import type { Io } from "../terminal.js";

export function addSnapshotCommands(_program: Command, _io: Io, _invoke: Invoke): void {}
