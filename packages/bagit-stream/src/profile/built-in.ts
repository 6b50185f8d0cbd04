import { BagItError } from "../errors.js";
import { quoted } from "../text.js";
import type { Profile, TagRule } from "./profile.js";

const APTRUST =
  "https://raw.githubusercontent.com/APTrust/preservation-services/master/profiles/aptrust-v2.3.json";
const BTR =
  "https://github.com/dpscollaborative/btr_bagit_profile/releases/download/1.0/btr-bagit-profile.json";
const OLDER_BTR = [
  "https://raw.githubusercontent.com/dpscollaborative/btr_bagit_profile/master/btr-bagit-profile.json",
  "https://github.com/dpscollaborative/btr_bagit_profile/blob/1.0/btr-bagit-profile.json",
  "https://raw.githubusercontent.com/APTrust/dart/master/profiles/btr-v0.1.json",
];

function required(file: string, label: string, more?: Partial<TagRule>): TagRule {
  return { file, label, required: true, emptyOk: false, repeatable: true, values: [], ...more };
}

function common() {
  const allowed = ["md5", "sha1", "sha256", "sha512"];
  return {
    versions: ["0.97", "1.0"],
    fetch: "forbidden",
    emptyPayload: false,
    manifests: { required: [], allowed },
    tagManifests: { required: [], allowed },
    tagFiles: { required: [] },
    payloadFiles: { required: [] },
  } as const;
}

function aptrust(): Profile {
  const storage = ["Standard", "Wasabi-OR", "Wasabi-TX", "Wasabi-VA"].concat(
    ["OH", "OR", "VA"].flatMap((state) => [`Glacier-${state}`, `Glacier-Deep-${state}`]),
  );
  const rules = common();
  return {
    ...rules,
    identifier: APTRUST,
    serialization: "required",
    mediaTypes: ["application/tar"],
    rootMatchesName: true,
    manifests: { ...rules.manifests, required: ["md5"] },
    // APTrust's ingest compares values without regard to case.
    tags: [
      required("bagit.txt", "Tag-File-Character-Encoding", { values: ["UTF-8"], anyCase: true }),
      required("aptrust-info.txt", "Title"),
      { ...required("aptrust-info.txt", "Description"), required: false },
      required("aptrust-info.txt", "Access", {
        values: ["Consortia", "Institution", "Restricted"],
        anyCase: true,
      }),
      required("aptrust-info.txt", "Storage-Option", {
        values: storage,
        anyCase: true,
        defaultValue: "Standard",
      }),
    ],
  };
}

function btr(): Profile {
  return {
    ...common(),
    identifier: BTR,
    acceptedIdentifiers: [BTR, ...OLDER_BTR],
    serialization: "optional",
    mediaTypes: ["application/tar", "application/gzip", "application/zip", "application/x-7z-compressed"],
    rootMatchesName: false,
    tags: ["Source-Organization", "Bagging-Date", "Payload-Oxum"].map((label) =>
      required("bag-info.txt", label),
    ),
  };
}

/** The APTrust 2.3 profile, or Beyond the Repository 1.0. */
export function builtInProfile(name: "aptrust" | "btr"): Profile {
  if (name === "aptrust") return aptrust();
  if (name === "btr") return btr();
  throw new BagItError(
    "INVALID_PROFILE",
    `The built-in profiles are aptrust and btr, not ${quoted(String(name))}.`,
  );
}

/** The built-in profile that an identifier stands for at APTrust, where all but BTR's mean its own. */
export function profileNameOf(identifier: string): "aptrust" | "btr" {
  return /btr-bagit-profile|\/btr_bagit_profile|\/btr-v[\d.]+json/i.test(identifier) ? "btr" : "aptrust";
}
