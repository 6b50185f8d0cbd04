import { closest, distance } from "fastest-levenshtein";
import { invalidArgument } from "../archive-errors.js";
import { quoted } from "../text.js";

/** A folder on any disk. */
export interface FolderPlace {
  folder: string;
}

/** A bucket at AWS or at any provider that speaks S3. */
export interface BucketPlace {
  bucket: string;
  /** Put before every key. */
  prefix?: string;
  /** By default AWS. */
  endpoint?: string;
  /** By default `AWS_REGION`, or `us-east-1`. */
  region?: string;
  /** For new objects, such as `GLACIER` or `DEEP_ARCHIVE`. */
  storageClass?: string;
  /** The environment variables that hold the credentials. By default AWS's own. */
  accessKeyVariable?: string;
  secretKeyVariable?: string;
}

/** Where objects are kept. */
export type Place = FolderPlace | BucketPlace;

const S3_OPTIONS = ["endpoint", "region", "storageClass", "accessKeyVariable", "secretKeyVariable"];

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

function isPlainUrl(text: string): boolean {
  if (!URL.canParse(text)) return false;
  const { protocol, username, password, search } = new URL(text);
  return /^https?:$/.test(protocol) && !username && !password && !search;
}

type Rule = [accepts: (text: string) => boolean, expected: string];

// Most secrets fail this, so one pasted here by mistake is not repeated in a message.
const VARIABLE: Rule = [
  (text) => /^[A-Z_][A-Z0-9_]*$/.test(text) && !/^A[KS]IA[A-Z0-9]{16}$/.test(text),
  "the name of an environment variable, in capitals, and not the key itself",
];

const RULES: Readonly<Record<string, Rule>> = {
  folder: [(text) => !/\p{Cc}/u.test(text), "a path. In the settings file, write each backslash twice"],
  bucket: [(text) => /^([\w.-]|\{institution\})+$/.test(text), "a bucket's bare name"],
  prefix: [(text) => !text.startsWith("/"), "text that does not start with a slash"],
  endpoint: [isPlainUrl, "a URL such as https://s3.example.com, without credentials"],
  region: [(text) => /^[\w-]+$/.test(text), "a region such as us-east-1"],
  storageClass: [(text) => /^[A-Z_]+$/.test(text), "a class in capitals, such as GLACIER or DEEP_ARCHIVE"],
  accessKeyVariable: VARIABLE,
  secretKeyVariable: VARIABLE,
};

export function unknownKeys(fields: object, known: readonly string[]): string[] {
  return Object.keys(fields)
    .filter((key) => !known.includes(key))
    .map((key) => {
      const near = closest(key, known);
      const hint = distance(key, near) <= 3 ? `Did you mean "${near}"?` : `Known are ${known.join(", ")}.`;
      return `${quoted(key)} is no setting. ${hint}`;
    });
}

/** What is wrong with a place, one sentence each. No value is repeated, since it could be a secret. */
export function placeProblems(place: unknown, otherKeys: readonly string[] = []): string[] {
  if (!isRecord(place) || "folder" in place === "bucket" in place)
    return ['It needs either "folder" or "bucket".'];
  const keys = "folder" in place ? ["folder"] : ["bucket", "prefix", ...S3_OPTIONS];
  const problems = unknownKeys(place, [...keys, ...otherKeys]);
  for (const key of keys) {
    const value = place[key];
    const [accepts, expected] = RULES[key] as Rule;
    if (value === undefined && key !== keys[0]) continue;
    if (typeof value !== "string" || !value || !accepts(value))
      problems.push(`"${key}" must be ${expected}.`);
  }
  if (!place.accessKeyVariable !== !place.secretKeyVariable) {
    problems.push('"accessKeyVariable" and "secretKeyVariable" go together.');
  }
  return problems;
}

/**
 * Reads a folder's path, or `s3://bucket/prefix?region=…&endpoint=…` with any other field of
 * {@link BucketPlace} in the query. `defaults` fills in what a bucket's query leaves out.
 * @throws {@link ArchiveError} `INVALID_ARGUMENT`
 */
export function parsePlace(text: string, defaults: Omit<BucketPlace, "bucket" | "prefix"> = {}): Place {
  const match = /^s3:\/\/([^/?]*)\/*([^?]*?)\/*(?:\?(.*))?$/is.exec(text);
  if (!match) {
    if (text !== "" && !/^[a-z][a-z0-9]+:\/\//i.test(text)) return { folder: text };
    throw invalidArgument("A location is a folder, or has the form s3://bucket/prefix.");
  }
  const [, bucket = "", prefix, query] = match;
  const place = {
    bucket,
    ...(prefix && { prefix: `${prefix}/` }),
    ...Object.fromEntries(Object.entries(defaults).filter(([, value]) => value)),
    ...Object.fromEntries(new URLSearchParams(query)),
  };
  const problems = placeProblems(place);
  if (problems.length > 0) throw invalidArgument(`An s3:// location is wrong. ${problems.join(" ")}`);
  return place;
}

/** Whether what is written there must thaw before it can be read. */
export const isCold = (place: object): boolean =>
  "storageClass" in place && (place.storageClass === "GLACIER" || place.storageClass === "DEEP_ARCHIVE");
