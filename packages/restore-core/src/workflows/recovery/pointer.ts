// A pointer file is the METS document in which Archivematica records a single-file package's digest,
// size, place and history. This module reads and edits one, and leaves the rest of its text as it is.
import { type Digests, digestLength, isAlgorithm } from "@bagback/bagit-stream";
import type { Element } from "@xmldom/xmldom";
import { StorageError } from "../../ports/errors.js";
import { RecoveryError } from "../../ports/recovery/errors.js";
import type { Package, PackageCopy } from "../../ports/recovery/types.js";
import { concat, MiB, utf8 } from "../../shared/bytes.js";
import { collect } from "../../shared/concurrency.js";
import { copyObject } from "../../shared/copy/copy.js";
import { contentOfBytes, type ObjectAddress, readObject, statOf } from "../../shared/copy/reading.js";
import type { Ground } from "../../shared/removal/grounds.js";
import { Remover } from "../../shared/removal/remover.js";
import { quoted } from "../../shared/text.js";
import { find, findAll, findAttribute, textOf, XmlDocument } from "../../shared/xml/document.js";
import { MAX_XML_BYTES, XmlError } from "../../shared/xml/parse.js";
import type { LockedContext, RecoveryContext } from "./context.js";
import { type PackageAddress, resolveAddress } from "./copies/address.js";
import { baseName, UUID } from "./names.js";
import {
  AIC,
  formatEvent,
  formatPointer,
  type PointerDescription,
  type PointerEvent,
  PREMIS,
} from "./pointer-template.js";

/** Archivematica's words in the note of a replication event. */
const REPLICA_NOTE = new RegExp(`creating\\s+replica\\s+(${UUID})`, "g");

/** What a pointer file says. */
export interface PointerInfo {
  uuid: string | undefined;
  name: string | undefined;
  checksum: Package["checksum"];
  size: number | undefined;
  isCollection: boolean;
  replicas: string[];
  /** Whether it tells of a recovery. */
  wasRecovered: boolean;
  /** If so, its digest and size are those of the plaintext. */
  isEncrypted: boolean;
}

/** Only a PREMIS element counts: an extension in another namespace may have a `size` of its own. */
function fieldOf(object: Element | undefined, name: string): Element | undefined {
  return findAll(object, name).find(({ namespaceURI }) => namespaceURI === object?.namespaceURI);
}

/** A parsed pointer file. Edits show in {@link PointerFile.toBytes}, and not in `info`. */
export class PointerFile {
  readonly info: PointerInfo;
  readonly #xml: XmlDocument;
  /** The PREMIS objects that have the package's current digest. A reingest may add one, and leave the earlier. */
  readonly #objects: Element[];
  /** The latest of them. */
  readonly #object: Element | undefined;

  private constructor(xml: XmlDocument) {
    this.#xml = xml;
    const all = findAll(find(xml.root, "amdSec"), "object");
    const idOf = (object: Element | undefined) => textOf(fieldOf(object, "objectIdentifierValue"));
    const own = all.filter((object) => idOf(object) === idOf(all[0]) && fieldOf(object, "messageDigest"));
    const superseded = findAll(xml.root, "techMD")
      .filter((section) => findAttribute(section, "STATUS")?.value === "superseded")
      .flatMap((section) => findAll(section, "object"));
    this.#object = own.findLast((object) => !superseded.includes(object)) ?? all[0];
    const digestOf = (object: Element | undefined) => textOf(fieldOf(object, "messageDigest"));
    this.#objects = own.filter((object) => digestOf(object) === digestOf(this.#object));
    this.info = this.#readInfo();
  }

  static async parse(bytes: Uint8Array): Promise<PointerFile> {
    return new PointerFile(await XmlDocument.parse(bytes));
  }

  static create(description: PointerDescription, now: number): Promise<PointerFile> {
    return PointerFile.parse(utf8(formatPointer(description, now)));
  }

  setLocation(fullPath: string): void {
    this.#setAttribute("FLocat", "href", fullPath);
  }

  /** Records the digest, size and compression of a package that was packed anew. */
  setContent({ checksum, size, compression }: PointerDescription): void {
    const before = this.info.checksum;
    if (before?.value === checksum.value) return;
    this.#setField("messageDigest", checksum.value);
    this.#setField("size", String(size));
    if (before?.algorithm !== checksum.algorithm)
      this.#setField("messageDigestAlgorithm", checksum.algorithm);
    if (compression) this.#setAttribute("transformFile", "TRANSFORMALGORITHM", compression);
  }

  hasEvent(id: string): boolean {
    return findAll(this.#xml.root, "eventIdentifierValue").some((element) => textOf(element) === id);
  }

  /** Adds an event, in the PREMIS version that the file uses. Only for a file whose `info` has a checksum. */
  addEvent(event: PointerEvent): void {
    const section = find(this.#xml.root, "amdSec") as Element;
    const version = this.#object?.namespaceURI === PREMIS[2] ? 2 : 3;
    this.#xml.append(section, formatEvent(event, section.prefix ? `${section.prefix}:` : "", version));
  }

  /** Always UTF-8, whatever the file was saved as. */
  toBytes(): Uint8Array {
    return utf8(this.#xml.toString());
  }

  #readInfo(): PointerInfo {
    const { root } = this.#xml;
    const field = (name: string): string | undefined => textOf(fieldOf(this.#object, name))?.toLowerCase();
    const algorithm = field("messageDigestAlgorithm")?.replace("-", "") ?? "";
    const value = field("messageDigest") ?? "";
    const isDigest =
      isAlgorithm(algorithm) && value.length === digestLength(algorithm) && /^[0-9a-f]+$/.test(value);
    const path = findAttribute(find(root, "FLocat"), "href")?.value;
    const size = field("size") ?? "";
    const notes = findAll(root, "eventOutcomeDetailNote").map(textOf).join("\n");
    return {
      uuid: field("objectIdentifierValue"),
      name: path && baseName(path),
      checksum: isDigest ? { algorithm, value } : undefined,
      size: /^\d{1,15}$/.test(size) ? Number(size) : undefined,
      isCollection: findAttribute(find(root, "div"), "TYPE")?.value === AIC,
      replicas: Array.from(notes.matchAll(REPLICA_NOTE), (match) => match[1] as string),
      wasRecovered: findAll(root, "eventType").some((element) => textOf(element) === "recovery"),
      isEncrypted:
        /gpg|pgp/.test(field("inhibitorType") ?? "") ||
        findAll(root, "transformFile").some(
          (each) => findAttribute(each, "TRANSFORMTYPE")?.value === "decryption",
        ),
    };
  }

  /** A field that the file lacks is not added, since it says nothing untrue. */
  #setField(name: string, text: string): void {
    for (const element of this.#objects.flatMap((object) => fieldOf(object, name) ?? []))
      this.#xml.setText(element, text);
  }

  #setAttribute(element: string, name: string, value: string): void {
    const attribute = findAttribute(find(this.#xml.root, element), name);
    if (attribute) this.#xml.setAttribute(attribute, value);
  }
}

function unusable({ displayPath }: PackageAddress, problem: string): RecoveryError {
  const message = `The pointer file ${quoted(displayPath)} ${problem}. Mend it, or move it away.`;
  return new RecoveryError("INVALID_PACKAGE", message);
}

/** Undefined if there is no such file. One that is too large is refused unread. */
export async function readPointerBytes(
  context: RecoveryContext,
  address: PackageAddress,
): Promise<Uint8Array | undefined> {
  const { backend, key } = address;
  const object = await statOf(context, { backend, key });
  if (!object) return undefined;
  if (object.size > MAX_XML_BYTES)
    throw unusable(address, `is too large, at more than ${MAX_XML_BYTES / MiB} MiB`);
  return concat(await collect(readObject(context, { backend, key, size: object.size })));
}

/**
 * Undefined if there is no such file.
 * @throws {@link RecoveryError} `INVALID_PACKAGE`, naming the file, if it cannot be read as XML.
 */
export async function readPointer(
  context: RecoveryContext,
  address: PackageAddress,
): Promise<PointerFile | undefined> {
  const bytes = await readPointerBytes(context, address);
  try {
    return bytes && (await PointerFile.parse(bytes));
  } catch (error) {
    throw error instanceof XmlError ? unusable(address, error.message) : error;
  }
}

/** The pointer file of this copy, if it can be read and has this digest. */
export async function pointerWithDigest(
  context: RecoveryContext,
  { pointer }: PackageCopy,
  digests: Digests,
): Promise<PointerFile | undefined> {
  try {
    const file = pointer && (await readPointer(context, await resolveAddress(context, pointer, "tar")));
    const checksum = file?.info.checksum;
    return checksum && digests[checksum.algorithm] === checksum.value ? file : undefined;
  } catch (error) {
    if (error instanceof RecoveryError || error instanceof StorageError) return undefined;
    throw error;
  }
}

/** The pointer file that is to be replaced: the version that was read, and the ground for losing it. */
export interface EarlierPointer {
  version: string | undefined;
  ground: Ground;
}

/** Fails with `CHANGED` if anything but `earlier` lies there. */
export async function writePointer(
  context: RecoveryContext & Partial<Pick<LockedContext, "confirm">>,
  to: ObjectAddress,
  bytes: Uint8Array,
  earlier?: EarlierPointer,
): Promise<void> {
  const request = { from: contentOfBytes(bytes), beforePublish: context.confirm };
  if (earlier) {
    const remover = await Remover.for(to.backend, earlier.ground, context);
    await remover.overwrite(context, to.key, { ...request, condition: { ifVersion: earlier.version } });
  } else await copyObject(context, { ...request, to, condition: { ifAbsent: true } });
}
