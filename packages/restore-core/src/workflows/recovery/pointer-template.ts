// The XML that Bagback writes itself: a whole pointer file, and a PREMIS event to add to one.
import type { Algorithm } from "@bagback/bagit-stream";
import type { Package, PackageForm } from "../../ports/recovery/types.js";
import { escapeXml } from "../../shared/xml/document.js";

/** The namespace of each version of PREMIS. */
export const PREMIS = { 2: "info:lc/xmlns/premis-v2", 3: "http://www.loc.gov/premis/v3" } as const;
export const AIC = "Archival Information Collection";
const AIP = "Archival Information Package";

const FORMATS: Record<PointerDescription["form"], { name: string; pronom: string; stages: string[] }> = {
  "7z": { name: "7Zip format", pronom: "fmt/484", stages: ["bzip2"] },
  tar: { name: "Tape Archive Format", pronom: "x-fmt/265", stages: ["tar"] },
  "tar.gz": { name: "GZIP Format", pronom: "x-fmt/266", stages: ["gzip", "tar"] },
  "tar.bz2": { name: "BZIP2 Compressed Archive", pronom: "x-fmt/268", stages: ["bzip2", "tar"] },
};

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

export function formatPointer(
  { uuid, type, form, size, fullPath, checksum, compression }: PointerDescription,
  now: number,
): string {
  const { name, pronom, stages } = FORMATS[form];
  const transforms = (form === "7z" && compression ? [compression] : stages).map(
    (stage, index) =>
      `<mets:transformFile TRANSFORMALGORITHM="${escapeXml(stage)}" TRANSFORMTYPE="decompression" TRANSFORMORDER="${index + 1}"/>`,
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
        <mets:FLocat xlink:href="${escapeXml(fullPath)}" LOCTYPE="OTHER" OTHERLOCTYPE="SYSTEM"/>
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

/** A METS `digiprovMD` section. `mets` is the prefix that the file uses for METS, with its colon, or empty. */
export function formatEvent({ id, at, type, detail }: PointerEvent, mets: string, premis: 2 | 3): string {
  const tag = (name: string, content: string): string => `<premis:${name}>${content}</premis:${name}>`;
  const details = tag("eventDetail", escapeXml(detail));
  const lines = [
    tag("eventIdentifier", tag("eventIdentifierType", "UUID") + tag("eventIdentifierValue", id)),
    tag("eventType", type),
    tag("eventDateTime", new Date(at).toISOString()),
    premis === 2 ? details : tag("eventDetailInformation", details),
    tag("eventOutcomeInformation", tag("eventOutcome", "success")),
  ];
  return `  <${mets}digiprovMD ID="digiprovMD_${id}"><${mets}mdWrap MDTYPE="PREMIS:EVENT"><${mets}xmlData>
      <premis:event xmlns:premis="${PREMIS[premis]}" version="${premis === 2 ? "2.2" : "3.0"}">
        ${lines.join("\n        ")}
      </premis:event>
    </${mets}xmlData></${mets}mdWrap></${mets}digiprovMD>
  `;
}
