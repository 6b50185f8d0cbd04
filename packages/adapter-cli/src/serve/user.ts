import { randomBytes } from "node:crypto";
import { addAbortSignal } from "node:stream";
import { type Account, Accounts, type Archive } from "@bagback/restore-core/archive";
import { type ArchiveFlag, openOrInit, withArchive } from "../archive.js";
import { CommandError } from "../failure.js";
import { fieldLines } from "../format.js";
import type { Reply, Terminal } from "../terminal.js";

const MOST_INPUT_BYTES = 4096;

interface Flags extends ArchiveFlag {
  admin?: boolean;
  passwordStdin?: boolean;
}

function withAccounts(
  terminal: Terminal,
  where: ArchiveFlag | Archive,
  use: (accounts: Accounts) => Promise<Reply>,
): Promise<number> {
  return withArchive(terminal, where, async (archive) => {
    const accounts = new Accounts(archive);
    try {
      return await use(accounts);
    } finally {
      accounts.close();
    }
  });
}

/** The first line of standard input. A Windows shell sends UTF-16, which its byte-order mark gives away. */
async function readPassword({ io, signal }: Terminal): Promise<string> {
  if (io.stdin.isTTY)
    throw new CommandError("USAGE", "--password-stdin reads a pipe or a file, not a terminal.");
  let bytes = Buffer.alloc(0);
  for await (const chunk of addAbortSignal(signal, io.stdin)) {
    bytes = Buffer.concat([bytes, Buffer.from(chunk)]);
    if (bytes.length > MOST_INPUT_BYTES) throw new CommandError("USAGE", "That is too long for a password.");
  }
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)] ?? "utf-8";
  const [password = ""] = new TextDecoder(encoding).decode(bytes).split(/[\r\n]/);
  if (/[\p{Cc}\ufffd]/u.test(password))
    throw new CommandError("USAGE", "The password must be plain UTF-8 text.");
  return password;
}

/** `shown` is set unless the user chose the password, and so knows it. */
async function newPassword(terminal: Terminal, flags: Flags): Promise<{ password: string; shown?: string }> {
  if (flags.passwordStdin) return { password: await readPassword(terminal) };
  const password = randomBytes(12).toString("hex");
  return { password, shown: password };
}

const roleOf = ({ admin }: Account): string => (admin ? "administrator" : "member");

function secretsReply(done: string, account: Account, apiKey: string, password?: string): Reply {
  return {
    json: { ...account, apiKey, password },
    lines: [
      `${done} the ${roleOf(account)} ${account.name}. What follows cannot be shown again.`,
      ...fieldLines({ Password: password, "API key": apiKey }),
    ],
  };
}

export async function add(terminal: Terminal, name: string, flags: Flags): Promise<number> {
  const { password, shown } = await newPassword(terminal, flags);
  return withAccounts(terminal, await openOrInit(terminal, flags), async (accounts) => {
    const { apiKey, ...account } = await accounts.add(name, { admin: flags.admin, password });
    return secretsReply("Added", account, apiKey, shown);
  });
}

export async function reset(terminal: Terminal, name: string, flags: Flags): Promise<number> {
  const { password, shown } = await newPassword(terminal, flags);
  return withAccounts(terminal, flags, async (accounts) => {
    const account = await accounts.setPassword(name, password);
    return secretsReply("Reset", account, await accounts.renewKeyAsync(name), shown);
  });
}

export function remove(terminal: Terminal, name: string, flags: Flags): Promise<number> {
  return withAccounts(terminal, flags, async (accounts) => {
    const account = await accounts.removeAsync(name);
    return { json: account, lines: [`Removed the ${roleOf(account)} ${account.name}.`] };
  });
}

export function list(terminal: Terminal, flags: Flags): Promise<number> {
  return withAccounts(terminal, flags, async (accounts) => {
    const users = await accounts.listAsync();
    const lines = users.map((user) => `${roleOf(user).padEnd(15)}${user.name}`);
    return { json: { users }, lines: lines.length > 0 ? lines : ["No accounts."] };
  });
}
