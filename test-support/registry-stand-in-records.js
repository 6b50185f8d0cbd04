// What the Registry stand-in holds. Names in snake case are the real Registry's columns.
import {
  API_USER,
  digestsOf,
  EMPTY_ITEM,
  eventRow,
  fileRow,
  generatedBlob,
  institutionRow,
  now,
  objectRow,
  uuidOf,
} from "./registry-stand-in-rows.js";

const STANDARD_BUCKET = "https://s3.amazonaws.com/preservation-va";

/** Files that are made when asked for. File `i` has the bytes of `generatedBlob(i % distinct, size)`. */
class GeneratedFiles {
  #blobs = new Map();

  constructor(object, firstId, { count = 0, size = 0, distinct = count, events = 6, bucketUrl, algorithms }) {
    Object.assign(this, { object, firstId, count, size, distinct, events, bucketUrl, algorithms });
  }

  at(index) {
    const number = index % this.distinct;
    if (!this.#blobs.has(number)) {
      const { key, content } = generatedBlob(number, this.size);
      const urls = [`${this.bucketUrl ?? STANDARD_BUCKET}/${key}`];
      this.#blobs.set(number, { uuid: key, urls, digests: digestsOf(content, this.algorithms) });
    }
    const path = `data/${String(Math.floor(index / 1000)).padStart(4, "0")}/file-${index}.bin`;
    const { size, events } = this;
    return fileRow(this.firstId + index, this.object, { path, size, events, ...this.#blobs.get(number) });
  }
}

export class Records {
  institutions = [];
  objects = [];
  files = [];
  /** The events of objects themselves. A file holds its own. */
  events = [];
  items = [];
  /** `{ itemId, url }` for each mail that the real Registry would have sent. */
  mails = [];
  /** By object id. They are all active, and follow the object's other files. */
  generated = new Map();
  #lastIds = { institutions: 0, objects: 0, files: 0, events: 0, items: 0 };

  #nextId(table) {
    this.#lastIds[table] = Math.max(this.#lastIds[table], this[table].at(-1)?.id ?? 0) + 1;
    return this.#lastIds[table];
  }

  /** By id or identifier. */
  find(table, key) {
    return this[table].find((row) => (/^\d+$/.test(key) ? row.id === Number(key) : row.identifier === key));
  }

  addInstitution({ identifier, ...columns }) {
    const row = { ...institutionRow(this.#nextId("institutions"), identifier), ...columns };
    this.institutions.push(row);
    return row;
  }

  /**
   * Adds an object, and its institution if that is new. `files` are as for `addFile`. `generate` is
   * `{ count, size, distinct?, events?, bucketUrl?, algorithms? }`. `events` is a number, or the
   * columns of each. Gives the object's row with its `files`.
   */
  addObject({ identifier, files = [], generate, events = 1, ...columns }) {
    const domain = identifier.split("/")[0];
    const institution = this.find("institutions", domain) ?? this.addInstitution({ identifier: domain });
    const object = { ...objectRow(this.#nextId("objects"), identifier, institution), ...columns };
    this.objects.push(object);
    for (const given of Array.isArray(events) ? events : Array.from({ length: events })) {
      this.events.push({ ...eventRow(this.#nextId("events"), object, 0), ...given });
    }
    const rows = files.map((file) => this.#addFile(object, file));
    if (generate) {
      this.generated.set(object.id, new GeneratedFiles(object, this.#nextId("files"), generate));
      this.#lastIds.files += generate.count;
    }
    return { ...object, files: rows };
  }

  /**
   * Takes `{ path, content }` or `{ path, size, digests }`, with optional `algorithms`, `events`,
   * `bucketUrls` (to which the file's UUID is added) or whole `urls`, and any column.
   */
  addFile(objectKey, file) {
    return this.#addFile(this.find("objects", objectKey), file);
  }

  #addFile(object, { content = "", algorithms, bucketUrls = [STANDARD_BUCKET], ...given }) {
    const id = given.id ?? this.#nextId("files");
    const uuid = given.uuid ?? uuidOf("f", id);
    const urls = bucketUrls.map((url) => `${url}/${uuid}`);
    const digests = given.digests ?? digestsOf(content, algorithms);
    const row = fileRow(id, object, { uuid, urls, digests, size: Buffer.byteLength(content), ...given });
    this.files.push(row);
    return row;
  }

  /** Adds a request as the Registry makes it, unqueued. `object` and `file` are identifiers or ids. */
  addItem({ object: objectKey, file: fileKey, ...columns }) {
    const file = fileKey && this.find("files", fileKey);
    const object = this.objectView(this.find("objects", objectKey ?? file.intellectual_object_id));
    const restore = file ? "Restore File" : "Restore Object";
    const time = now();
    return this.insertItem({
      ...EMPTY_ITEM,
      ...{
        name: `${object.bag_name}.tar`,
        etag: object.etag,
        bag_date: object.created_at,
        size: object.size,
      },
      ...{ institution_id: object.institution_id, intellectual_object_id: object.id },
      generic_file_id: file?.id ?? 0,
      bucket: this.find("institutions", object.institution_id).receiving_bucket,
      action: object.storage_option.startsWith("Glacier") ? "Glacier Restore" : restore,
      ...{ stage: "Requested", status: "Pending", note: "Not started", outcome: "Not started", retry: true },
      ...{ user: API_USER, created_at: time, updated_at: time, date_processed: time },
      ...columns,
    });
  }

  insertItem(item) {
    this.items.push({ ...item, id: item.id || this.#nextId("items") });
    return { ...this.items.at(-1) };
  }

  /** Replaces the whole record. Like the real one, it mails on every save of a restore's Success. */
  saveItem(item) {
    const saved = Object.assign(this.find("items", item.id), item, { updated_at: now() });
    const url = saved.note.split(" restored to ")[1]?.replace(/\.$/, "");
    if (saved.status === "Success" && saved.action.startsWith("Restore") && url !== undefined) {
      this.mails.push({ itemId: saved.id, url });
    }
    return { ...saved };
  }

  objectView(object) {
    const institution = this.find("institutions", object.institution_id);
    const active = this.files.filter(
      (file) => file.intellectual_object_id === object.id && file.state === "A",
    );
    const payload = active.filter((file) => file.identifier.startsWith(`${object.identifier}/data/`));
    const { count = 0, size = 0 } = this.generated.get(object.id) ?? {};
    const bytes = (files) => files.reduce((sum, file) => sum + file.size, count * size);
    return {
      ...object,
      institution_name: institution.name,
      institution_identifier: institution.identifier,
      institution_type: institution.type,
      institution_parent_id: institution.parent_id,
      ...{ file_count: active.length + count, size: bytes(active) },
      ...{ payload_file_count: payload.length + count, payload_size: bytes(payload) },
    };
  }

  itemView(item) {
    const object = this.find("objects", item.intellectual_object_id);
    const shared = [
      ...["alt_identifier", "bag_group_identifier", "storage_option", "bagit_profile_identifier"],
      ...["source_organization", "internal_sender_identifier"],
    ];
    return {
      ...item,
      ...this.#names(item, "object_identifier"),
      institution_identifier: this.find("institutions", item.institution_id).identifier,
      ...Object.fromEntries(shared.map((column) => [column, object?.[column] ?? ""])),
    };
  }

  eventView(event) {
    return { ...event, ...this.#names(event, "intellectual_object_identifier") };
  }

  #names({ institution_id, intellectual_object_id, generic_file_id }, objectColumn) {
    return {
      institution_name: this.find("institutions", institution_id).name,
      [objectColumn]: this.find("objects", intellectual_object_id)?.identifier ?? "",
      generic_file_identifier: generic_file_id ? this.find("files", generic_file_id).identifier : "",
    };
  }
}
