import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { BagItError, unreadable } from "../errors.js";
import { builtInProfile } from "../profile/built-in.js";
import { parseProfile } from "../profile/parse.js";
import type { Profile } from "../profile/profile.js";
import { quoted } from "../text.js";
import { pathOf } from "./paths.js";

const MAX_BYTES = 4 * 1024 * 1024;

export async function load(source: string | URL): Promise<Profile> {
  const nameOrPath = pathOf(source);
  const name = nameOrPath.trim().toLowerCase();
  if (name === "aptrust" || name === "btr") return builtInProfile(name);
  const bytes = await buffer(createReadStream(nameOrPath, { end: MAX_BYTES })).catch((cause) => {
    throw unreadable(`The profile ${quoted(nameOrPath)} is neither aptrust nor btr, and as a file it`, cause);
  });
  try {
    if (bytes.length > MAX_BYTES)
      throw new BagItError("INVALID_PROFILE", "A profile may have at most 4 MiB.");
    return parseProfile(bytes);
  } catch (cause) {
    if (!(cause instanceof BagItError)) throw cause;
    throw new BagItError(cause.code, `${quoted(nameOrPath)}: ${cause.message}`, { cause });
  }
}
