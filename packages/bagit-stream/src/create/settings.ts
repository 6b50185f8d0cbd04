// Everything about a new bag that can be settled, and refused, before any payload is read.
import type { ContainerFormat } from "../container/container.js";
import { BagItError } from "../errors.js";
import type { Finding, Note } from "../findings.js";
import { formatDeclaration, type WrittenVersion } from "../format/manifest-writing.js";
import { escapeProblem, isStandardFile, manifestName } from "../format/names.js";
import { formatTagFile, parseTagFile, type Tag, tagsLabelled } from "../format/tag-file.js";
import { ALGORITHMS, type Algorithm } from "../hash/algorithms.js";
import { checkAlgorithms, checkCreateOptions } from "../options.js";
import { checkProfileBeforePayload } from "../profile/check-bag.js";
import type { Profile, Selection } from "../profile/profile.js";
import { formatBagSize, quoted, utf8 } from "../text.js";
import type { BagSummary, CreateOptions, NewTag } from "./types.js";

const INFO = "bag-info.txt";
const DAY_MS = 86_400_000;
const SHOWN_VIOLATIONS = 20;
const PREFERRED: readonly Algorithm[] = ["sha256", "sha512", "sha384", "sha224", "sha1", "md5"];

const sameLabel = (a: string, b: string) => a.toLowerCase() === b.toLowerCase();

/** Throws if a profile's findings hold an error, and passes its warnings on. */
export function refuseViolations(findings: Iterable<Finding>, note: Note): void {
  const errors: string[] = [];
  for (const { code, path, message, ...details } of findings) {
    const allowed = code === "PROFILE_TAG_VALUE" ? ` It allows ${quoted(details.expected ?? "")}.` : "";
    if (details.severity === "warning") note(code, path, message, details);
    else errors.push(message + allowed);
    if (errors.length === SHOWN_VIOLATIONS) break;
  }
  if (errors.length > 0) {
    throw new BagItError("PROFILE_VIOLATED", `The bag would break the profile. ${errors.join(" ")}`);
  }
}

function inOrder(names: readonly string[]): Algorithm[] {
  // A profile can require an algorithm that we do not support.
  checkAlgorithms("algorithms", names);
  return ALGORITHMS.filter((algorithm) => names.includes(algorithm));
}

const allows = ({ allowed }: Selection, algorithm: string) => !allowed || allowed.includes(algorithm);

function chooseManifests({ algorithms = [], profile }: CreateOptions): Algorithm[] {
  if (!profile) return inOrder(algorithms.length > 0 ? algorithms : ["sha512"]);
  const { manifests } = profile;
  const chosen = [...algorithms, ...manifests.required];
  if (algorithms.length === 0 && !chosen.includes("sha512")) {
    chosen.push(PREFERRED.find((algorithm) => allows(manifests, algorithm)) ?? "sha256");
  }
  return inOrder(chosen);
}

// Undefined means that the version is chosen later, from the names in the payload.
function chooseVersion({ version, profile }: CreateOptions): WrittenVersion | undefined {
  const accepted = (["0.97", "1.0"] as const).filter((each) => profile?.versions.includes(each));
  return version ?? (accepted.length === 1 ? accepted[0] : undefined);
}

function chooseDay({ date, tags = [] }: CreateOptions): Date {
  const stated = tagsLabelled(tags, "Bagging-Date")[0]?.value.trim() ?? "";
  const statedTime = /^\d{4}-\d\d-\d\d$/.test(stated) ? Date.parse(stated) : Number.NaN;
  const time = date?.getTime() ?? (Number.isNaN(statedTime) ? Date.now() : statedTime);
  return new Date(Math.floor(time / DAY_MS) * DAY_MS);
}

function checkTagFilePath(path: string): void {
  const isTaken = /^data(\/|$)/i.test(path) || isStandardFile(path.split("/")[0]?.toLowerCase() ?? "");
  const problem = escapeProblem(path) ?? (isTaken ? "BagIt has another use for it" : undefined);
  if (problem) throw new BagItError("INVALID_ENTRY", `${quoted(path)} cannot name a tag file: ${problem}.`);
}

function tagFileOf(tag: NewTag, profile: Profile | undefined): string {
  const rules = profile?.tags.filter((rule) => rule.file !== "bagit.txt" && sameLabel(rule.label, tag.label));
  return tag.file ?? rules?.[0]?.file ?? INFO;
}

/** The options of a new bag, checked and completed from its profile. */
export class BagSettings {
  readonly name: string;
  readonly date: Date;
  readonly version: WrittenVersion | undefined;
  readonly manifests: Algorithm[];
  readonly tagManifests: Algorithm[];
  readonly #options: CreateOptions;

  constructor(
    options: CreateOptions,
    container: ContainerFormat,
    archiveName: string | undefined,
    note: Note,
  ) {
    const { name = "bag", profile } = options;
    checkCreateOptions(options);
    const problem = /[/\\]/.test(name) ? "it holds a slash" : escapeProblem(name);
    if (problem) throw new BagItError("INVALID_OPTION", `${quoted(name)} cannot name a bag: ${problem}.`);
    this.#options = options;
    this.name = name;
    this.date = chooseDay(options);
    this.version = chooseVersion(options);
    this.manifests = chooseManifests(options);
    const rule = profile?.tagManifests ?? { required: [] };
    this.tagManifests = inOrder([...this.manifests.filter((each) => allows(rule, each)), ...rule.required]);

    const version = this.version ?? "1.0";
    const files = this.tagFiles(version, { files: 0, bytes: 0 });
    if (!profile) return;
    const ruled = [...files].filter(
      ([path]) => path === INFO || profile.tags.some(({ file }) => file === path),
    );
    const tags = new Map(ruled.map(([path, bytes]) => [path, parseTagFile(bytes).tags]));
    const paths = [
      ...files.keys(),
      ...this.manifests.map((algorithm) => manifestName(algorithm, false)),
      ...this.tagManifests.map((algorithm) => manifestName(algorithm, true)),
    ];
    refuseViolations(
      checkProfileBeforePayload(profile, { container, archiveName, root: name, version, tags, paths }),
      note,
    );
  }

  /** The content of every tag file but the manifests, by path. */
  tagFiles(version: WrittenVersion, payload: BagSummary["payload"]): Map<string, Uint8Array> {
    const files = new Map([["bagit.txt", utf8(formatDeclaration(version))]]);
    for (const [path, tags] of this.#tagsByFile(payload)) {
      if (path !== INFO) checkTagFilePath(path);
      files.set(path, utf8(formatTagFile(tags)));
    }
    for (const [path, content] of Object.entries(this.#options.tagFiles ?? {})) {
      checkTagFilePath(path);
      if (files.has(path)) {
        throw new BagItError("INVALID_ENTRY", `${quoted(path)} is given both whole and as tags.`);
      }
      files.set(path, typeof content === "string" ? utf8(content) : content);
    }
    return files;
  }

  #tagsByFile(payload: BagSummary["payload"]): Map<string, Tag[]> {
    const { tags = [], tagFiles = {}, profile } = this.#options;
    const oxum = `${payload.bytes}.${payload.files}`;
    const byFile = new Map<string, Tag[]>([[INFO, []]]);
    const add = (file: string, tag: Tag) => {
      const list = byFile.get(file) ?? [];
      list.push(tag);
      byFile.set(file, list);
    };
    const supply = (file: string, label: string, value: string) => {
      if (tagsLabelled(byFile.get(file) ?? [], label).length === 0) add(file, { label, value });
    };

    for (const tag of tags) {
      if (sameLabel(tag.label, "Payload-Oxum")) supply(INFO, "Payload-Oxum", oxum);
      else add(tagFileOf(tag, profile), tag);
    }
    supply(INFO, "Bagging-Date", this.date.toISOString().slice(0, 10));
    supply(INFO, "Payload-Oxum", oxum);
    if (profile?.identifier) supply(INFO, "BagIt-Profile-Identifier", profile.identifier);
    for (const { file, label, required, defaultValue } of profile?.tags ?? []) {
      if (file === "bagit.txt" || Object.hasOwn(tagFiles, file)) continue;
      if (required && sameLabel(label, "Bag-Size")) supply(file, label, formatBagSize(payload.bytes));
      else if (defaultValue !== undefined) supply(file, label, defaultValue);
    }
    supply(INFO, "Bag-Software-Agent", "bagit-stream");
    return byFile;
  }
}
