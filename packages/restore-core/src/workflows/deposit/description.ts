import type { Tag } from "@bagback/bagit-stream";
import type { ObjectDescription } from "../../ports/registry.js";

export const BAG_INFO = "bag-info.txt";
export const APTRUST_INFO = "aptrust-info.txt";

export type Description = ObjectDescription & { profileIdentifier?: string };

const FIELDS: Readonly<Record<string, Partial<Record<keyof Description, string>>>> = {
  [BAG_INFO]: {
    sourceOrganization: "Source-Organization",
    bagGroupIdentifier: "Bag-Group-Identifier",
    internalSenderIdentifier: "Internal-Sender-Identifier",
    internalSenderDescription: "Internal-Sender-Description",
    profileIdentifier: "BagIt-Profile-Identifier",
  },
  [APTRUST_INFO]: {
    title: "Title",
    description: "Description",
    access: "Access",
    storageOption: "Storage-Option",
  },
};

export function tagValue(tags: readonly Tag[] | undefined, label: string): string | undefined {
  return tags?.find((tag) => tag.label.toLowerCase() === label.toLowerCase() && tag.value !== "")?.value;
}

/** The fields that these tag files speak for. One that a given file leaves out is set to undefined. */
export function describe(tagFiles: Readonly<Record<string, readonly Tag[] | undefined>>): Description {
  return Object.fromEntries(
    Object.entries(FIELDS)
      .filter(([file]) => tagFiles[file])
      .flatMap(([file, fields]) =>
        Object.entries(fields).map(([field, label]) => [field, tagValue(tagFiles[file], label)]),
      ),
  );
}
