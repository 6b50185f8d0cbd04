import { type Algorithm, digestLength, isAlgorithm } from "@bagback/bagit-stream";
import { RecoveryError } from "../../ports/recovery/errors.js";
import type { Package, PackageForm } from "../../ports/recovery/types.js";
import { concat, MiB, utf8 } from "../../shared/bytes.js";
import { collect } from "../../shared/concurrency.js";
import { type ObjectAddress, readObject, statOf } from "../../shared/copy/reading.js";
import { callStore } from "../../shared/watchdog.js";
import { attributeOf, escaped, textOf, withAttribute, withChild, withText } from "../../shared/xml.js";
import type { LockedContext, RecoveryContext } from "./context.js";
import { baseName, UUID } from "./names.js";

const MAX_POINTER_BYTES = 16 * MiB;
const PREMIS = { 2: "info:lc/xmlns/premis-v2", 3: "http://www.loc.gov/premis/v3" };
const AIC = "Archival Information Collection";
const AIP = "Archival Information Package";

const FORMATS: Record<PointerDescription["form"], { name: string; pronom: string; stages: string[] }> = {
  "7z": { name: "7Zip format", pronom: "fmt/484", stages: ["bzip2"] },
  tar: { name: "Tape Archive Format", pronom: "x-fmt/265", stages: ["tar"] },
  "tar.gz": { name: "GZIP Format", pronom: "x-fmt/266", stages: ["gzip", "tar"] },
  "tar.bz2": { name: "BZIP2 Compressed Archive", pronom: "x-fmt/268", stages: ["bzip2", "tar"] },
};

/** What a pointer file says. */
export interface PointerInfo {
  uuid: string | undefined;
  name: string | undefined;
  checksum: Package["checksum"];
  size: number | undefined;
  isCollection: boolean;
  replicas: string[];
}

/** What a pointer file must say of its package. */
export interface PointerDescription extends Pick<Package, "uuid" | "type" | "size"> {
  form: Exclude<PackageForm, "folder">;
  fullPath: string;
  checksum: { algorithm: Algorithm; value: string };
  /** How a 7z is compressed, if that is known. */
  compression?: string;
}

/** A PREMIS event. */
export interface PointerEvent {
  id: string;
  at: number;
  type: string;
  detail: string;
}

export function parsePointer(xml: string): PointerInfo {
  const algorithm = textOf(xml, "messageDigestAlgorithm")?.toLowerCase().replace("-", "") ?? "";
  const value = textOf(xml, "messageDigest")?.toLowerCase() ?? "";
  const isDigest =
    isAlgorithm(algorithm) && value.length === digestLength(algorithm) && /^[0-9a-f]+$/.test(value);
  const path = attributeOf(xml, "FLocat", "href");
  const size = textOf(xml, "size") ?? "";
  return {
    uuid: textOf(xml, "objectIdentifierValue")?.toLowerCase(),
    name: path && baseName(path),
    checksum: isDigest ? { algorithm, value } : undefined,
    size: /^\d{1,15}$/.test(size) ? Number(size) : undefined,
    isCollection: attributeOf(xml, "div", "TYPE") === AIC,
    replicas: [...xml.matchAll(new RegExp(`creating replica (${UUID})`, "g"))].map(
      (match) => match[1] as string,
    ),
  };
}

export function newPointer(
  { uuid, type, form, size, fullPath, checksum, compression }: PointerDescription,
  now: number,
): string {
  const { name, pronom, stages } = FORMATS[form];
  const transforms = (form === "7z" && compression ? [compression] : stages).map(
    (stage, index) =>
      `<mets:transformFile TRANSFORMALGORITHM="${escaped(stage)}" TRANSFORMTYPE="decompression" TRANSFORMORDER="${index + 1}"/>`,
  );
  return `<?xml version="1.0" encoding="UTF-8"?>
<mets:mets xmlns:mets="http://www.loc.gov/METS/" xmlns:xlink="http://www.w3.org/1999/xlink" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <mets:metsHdr CREATEDATE="${new Date(now).toISOString().slice(0, 19)}"/>
  <mets:amdSec ID="amdSec_1">
    <mets:techMD ID="techMD_1"><mets:mdWrap MDTYPE="PREMIS:OBJECT"><mets:xmlData>
      <premis:object xmlns:premis="${PREMIS[3]}" version="3.0" xsi:type="premis:file">
        <premis:objectIdentifier>
          <premis:objectIdentifierType>UUID</premis:objectIdentifierType>
          <premis:objectIdentifierValue>${uuid}</premis:objectIdentifierValue>
        </premis:objectIdentifier>
        <premis:objectCharacteristics>
          <premis:compositionLevel>${transforms.length}</premis:compositionLevel>
          <premis:fixity>
            <premis:messageDigestAlgorithm>${checksum.algorithm}</premis:messageDigestAlgorithm>
            <premis:messageDigest>${checksum.value}</premis:messageDigest>
          </premis:fixity>
          <premis:size>${size}</premis:size>
          <premis:format>
            <premis:formatDesignation><premis:formatName>${name}</premis:formatName></premis:formatDesignation>
            <premis:formatRegistry>
              <premis:formatRegistryName>PRONOM</premis:formatRegistryName>
              <premis:formatRegistryKey>${pronom}</premis:formatRegistryKey>
            </premis:formatRegistry>
          </premis:format>
        </premis:objectCharacteristics>
      </premis:object>
    </mets:xmlData></mets:mdWrap></mets:techMD>
  </mets:amdSec>
  <mets:fileSec>
    <mets:fileGrp USE="${AIP}">
      <mets:file ID="file-${uuid}" ADMID="amdSec_1">
        <mets:FLocat xlink:href="${escaped(fullPath)}" LOCTYPE="OTHER" OTHERLOCTYPE="SYSTEM"/>
        ${transforms.join("\n        ")}
      </mets:file>
    </mets:fileGrp>
  </mets:fileSec>
  <mets:structMap TYPE="physical">
    <mets:div TYPE="${type === "AIC" ? AIC : AIP}"><mets:fptr FILEID="file-${uuid}"/></mets:div>
  </mets:structMap>
</mets:mets>
`;
}

export const relocated = (xml: string, fullPath: string): string =>
  withAttribute(xml, "FLocat", "href", fullPath);

/** The pointer file, made true of new bytes. */
export function redescribed(xml: string, { checksum, size, compression }: PointerDescription): string {
  const before = parsePointer(xml).checksum;
  if (before?.value === checksum.value) return xml;
  let changed = withText(withText(xml, "messageDigest", checksum.value), "size", String(size));
  if (before?.algorithm !== checksum.algorithm)
    changed = withText(changed, "messageDigestAlgorithm", checksum.algorithm);
  return compression ? withAttribute(changed, "transformFile", "TRANSFORMALGORITHM", compression) : changed;
}

/** Adds an event, in the PREMIS version that the file uses, unless it is there already. */
export function withEvent(xml: string, { id, at, type, detail }: PointerEvent): string {
  if (xml.includes(id)) return xml;
  const isOld = xml.includes(PREMIS[2]);
  const tag = (name: string, content: string): string => `<premis:${name}>${content}</premis:${name}>`;
  const details = tag("eventDetail", escaped(detail));
  const lines = [
    tag("eventIdentifier", tag("eventIdentifierType", "UUID") + tag("eventIdentifierValue", id)),
    tag("eventType", type),
    tag("eventDateTime", new Date(at).toISOString()),
    isOld ? details : tag("eventDetailInformation", details),
    tag("eventOutcomeInformation", tag("eventOutcome", "success")),
  ];
  return withChild(
    xml,
    "amdSec",
    (
      mets,
    ) => `  <${mets}digiprovMD ID="digiprovMD_${id}"><${mets}mdWrap MDTYPE="PREMIS:EVENT"><${mets}xmlData>
      <premis:event xmlns:premis="${PREMIS[isOld ? 2 : 3]}" version="${isOld ? "2.2" : "3.0"}">
        ${lines.join("\n        ")}
      </premis:event>
    </${mets}xmlData></${mets}mdWrap></${mets}digiprovMD>
  `,
  );
}

/** Undefined if there is no such file. */
export async function readPointerBytes(
  context: RecoveryContext,
  { backend, key }: ObjectAddress,
): Promise<Uint8Array | undefined> {
  const object = await statOf(context, { backend, key });
  if (!object) return undefined;
  if (object.size <= MAX_POINTER_BYTES)
    return concat(await collect(readObject(context, { backend, key, size: object.size })));
  throw new RecoveryError("INVALID_PACKAGE", `${backend.url(key)} is too large to be a pointer file.`);
}

function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if (first === 0xff || second === 0) return "utf-16le";
  if (first === 0xfe || first === 0) return "utf-16be";
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    return "utf-8";
  } catch {
    return "windows-1252";
  }
}

/** The text, ready to be saved as UTF-8 whatever an editor had saved it as. */
export async function readPointer(
  context: RecoveryContext,
  address: ObjectAddress,
): Promise<string | undefined> {
  const bytes = await readPointerBytes(context, address);
  const xml = bytes && new TextDecoder(encodingOf(bytes)).decode(bytes);
  return xml?.replace(/^(<\?xml[^>]*encoding=["'])[^"']+/, "$1UTF-8");
}

export async function writePointer(
  context: LockedContext,
  { backend, key }: ObjectAddress,
  xml: string,
): Promise<void> {
  await callStore(context, async (options) => {
    await context.confirm();
    await backend.write(key, utf8(xml), options);
  });
}
