import { type MessageKind, QueueError } from "@bagback/restore-core";

/** The names that APTrust's Registry publishes under, and one for segments. */
export const TOPICS: Readonly<Record<MessageKind, string>> = {
  bag: "restore_object",
  file: "restore_file",
  glacier: "restore_glacier",
  segment: "restore_segment",
};

export function kindOf(topic: string): MessageKind {
  const kind = (Object.keys(TOPICS) as MessageKind[]).find((each) => TOPICS[each] === topic);
  if (kind) return kind;
  const known = Object.values(TOPICS).join(", ");
  throw new QueueError("REJECTED", `The topic ${JSON.stringify(topic.slice(0, 64))} is none of ${known}.`);
}
