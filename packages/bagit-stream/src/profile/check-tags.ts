import { type Finding, finding } from "../findings.js";
import { type Tag, tagsLabelled } from "../format/tag-file.js";
import { quoted } from "../text.js";
import type { Profile, TagRule } from "./profile.js";

type PlacedTag = Tag & { line?: number };

const lineOf = ({ line }: PlacedTag) => (line === undefined ? {} : { line });

function* checkRule(rule: TagRule, all: readonly PlacedTag[]): Generator<Finding> {
  const { file, label, values } = rule;
  const tags = tagsLabelled(all, label);
  if (rule.required && !tags.some((tag) => rule.emptyOk || tag.value !== "")) {
    const state = tags.length > 0 ? "has no value" : "is missing";
    yield finding("PROFILE_TAG_MISSING", file, `The required tag ${label} ${state}.`, { expected: label });
  }
  if (!rule.repeatable && tags[1]) {
    const details = { ...lineOf(tags[1]), expected: "1", actual: String(tags.length) };
    yield finding("PROFILE_TAG_REPEATED", file, `${label} may appear only once.`, details);
  }
  for (const tag of tags) {
    if (values.length === 0 || values.some((value) => value.normalize() === tag.value.normalize())) continue;
    // An empty value is either allowed or was reported as missing.
    if (tag.value === "") continue;
    const meant = values.find((value) => value.toLowerCase() === tag.value.toLowerCase());
    const problem = meant ? `is spelled ${quoted(meant)} in the profile` : "the profile does not allow";
    yield finding("PROFILE_TAG_VALUE", file, `${label} is ${quoted(tag.value)}, which ${problem}.`, {
      severity: meant && rule.anyCase ? "warning" : "error",
      ...lineOf(tag),
      expected: values.join(", "),
      actual: tag.value,
    });
  }
}

function* checkIdentifier(profile: Profile, tags: readonly Tag[]): Generator<Finding> {
  const { identifier, acceptedIdentifiers } = profile;
  const cited = tagsLabelled(tags, "BagIt-Profile-Identifier").map((tag) => tag.value);
  if (!acceptedIdentifiers || cited.some((value) => acceptedIdentifiers.includes(value))) return;
  const message = `BagIt-Profile-Identifier ${cited.length > 0 ? "names another profile" : "is missing"}.`;
  yield finding("PROFILE_IDENTIFIER", "bag-info.txt", message, {
    expected: identifier,
    actual: cited.join(", "),
  });
}

/** Applies a profile's rules about tags to the given tag files, by path. Other files are not judged. */
export function checkProfileTags(profile: Profile, tagFiles: ReadonlyMap<string, readonly Tag[]>): Finding[] {
  const info = tagFiles.get("bag-info.txt");
  return [
    ...(info ? checkIdentifier(profile, info) : []),
    ...profile.tags.flatMap((rule) => {
      const tags = tagFiles.get(rule.file);
      return tags ? [...checkRule(rule, tags)] : [];
    }),
  ];
}
