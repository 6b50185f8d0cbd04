import type { FileTree } from "../../../ports/recovery/store.js";
import { quoted } from "../../../shared/text.js";
import type { NewEvent } from "../records.js";
import { fileAddress, type PackageAddress } from "./address.js";

/**
 * Notes who owns these files. Call the result once they are replaced, to get a warning if the disk would
 * not let this process give them back to their owner.
 */
export async function watchOwners(
  address: PackageAddress,
  { files }: FileTree,
): Promise<() => Promise<NewEvent[]>> {
  const ownerOf = (path: string) => address.location.folders?.ownerOf?.(fileAddress(address, path).key);
  const before = new Map<string, string | undefined>();
  // A file that is missing should come back as its folder's.
  for (const { path } of files) before.set(path, (await ownerOf(path)) ?? (await ownerOf("")));
  return async () => {
    for (const [path, was] of before) {
      const is = was && (await ownerOf(path));
      if (is === was) continue;
      const detail = `Files of ${quoted(address.displayPath)} belonged to ${was}, and now belong to ${is}. Give them back with chown.`;
      return [{ type: "replacement", outcome: "warning", detail }];
    }
    return [];
  };
}
