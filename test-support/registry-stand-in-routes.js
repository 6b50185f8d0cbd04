// The admin API's routes as the real Registry answers them, quirks included.
import { EMPTY_ITEM, itemProblems, NO_TIME, now } from "./registry-stand-in-rows.js";

export const PREFIX = "/admin-api/v3";
const LARGEST_PAGE = 1000;

/** A reply other than a success. */
export class Refusal extends Error {
  constructor(status, reply) {
    super(JSON.stringify(reply));
    Object.assign(this, { status, reply });
  }
}

const refuse = (status, message, stated = status) =>
  new Refusal(status, { StatusCode: stated, Error: message });
const children = (records, name) => records.files.flatMap((file) => file[name] ?? []);

function checksumView(records, checksum) {
  const file = records.find("files", checksum.generic_file_id);
  const { state, intellectual_object_id, institution_id } = file;
  return {
    ...checksum,
    state,
    intellectual_object_id,
    institution_id,
    generic_file_identifier: file.identifier,
  };
}

const LISTS = {
  institutions: { order: "name", filters: "name__contains type", rows: (records) => records.institutions },
  files: {
    order: "updated_at__desc",
    filters: "identifier uuid intellectual_object_id institution_id state storage_option storage_option__in",
    rows: (records) => records.files,
  },
  items: {
    order: "updated_at__desc",
    filters: `action action__in stage stage__in status status__in retry needs_admin_review node__is_null
      node__not_null queued_at__is_null queued_at__not_null generic_file_id generic_file_id__is_null
      intellectual_object_id generic_file_identifier object_identifier institution_id name etag bucket user`,
    rows: (records) => records.items.map((item) => records.itemView(item)),
  },
  events: {
    order: "date_time__desc",
    filters:
      "intellectual_object_id generic_file_id generic_file_id__is_null event_type outcome institution_id",
    rows: (records) => [...records.events, ...children(records, "premis_events")],
    view: (records, event) => records.eventView(event),
  },
  checksums: {
    order: "datetime__desc",
    filters: "generic_file_id algorithm digest",
    rows: (records) => children(records, "checksums"),
    view: checksumView,
  },
  storage_records: {
    order: "id__desc",
    filters: "generic_file_id",
    rows: (records) => children(records, "storage_records"),
  },
};

/** A test of rows. A blank filter is dropped. */
function filterOf(query, known) {
  const names = [...new Set(query.keys())].filter((name) => !["sort", "page", "per_page"].includes(name));
  const unknown = names.filter((name) => !known.split(/\s+/).includes(name));
  if (unknown.length > 0) throw refuse(500, `Invalid query params: ${unknown.join(", ")}`);
  const tests = names.map((name) => {
    const [column, operator] = name.split("__");
    const values = query.getAll(name).filter(Boolean);
    if (values.length === 0) return () => true;
    if (!operator?.endsWith("null")) return (row) => values.includes(String(row[column]));
    const wantsNull = (operator === "is_null") === (values[0] === "true");
    return (row) => ["", 0, NO_TIME].includes(row[column]) === wantsNull;
  });
  return (row) => tests.every((test) => test(row));
}

function sorted(rows, order) {
  const [column, direction] = order.split("__");
  if (rows.length > 0 && !(column in rows[0])) {
    throw refuse(500, `ERROR #42703 column "${column}" does not exist`);
  }
  const sign = direction === "desc" ? -1 : 1;
  return rows.toSorted((a, b) => sign * (Number(a[column] > b[column]) - Number(a[column] < b[column])));
}

function list({ records, query, path }, name) {
  const { order, filters, rows: allRows, view = (_, row) => row } = LISTS[name];
  const rows = sorted(allRows(records).filter(filterOf(query, filters)), query.get("sort") ?? order);
  const generated =
    name === "files" && query.get("state") !== "D"
      ? records.generated.get(Number(query.get("intellectual_object_id")))
      : undefined;
  const count = rows.length + (generated?.count ?? 0);

  const page = Number(query.get("page") ?? 1);
  const asked = Number(query.get("per_page") ?? 20) || 0;
  // The offset is taken before the cap, and a size of zero means no limit.
  const offset = Math.max(0, page - 1) * asked;
  const size = Math.min(asked, LARGEST_PAGE);
  const results = [];
  for (let index = offset; index < Math.min(count, offset + (size || count)); index++) {
    results.push(index < rows.length ? view(records, rows[index]) : generated.at(index - rows.length));
  }
  const link = (to) => {
    const linked = new URLSearchParams(query);
    linked.set("page", to);
    linked.set("per_page", size);
    linked.sort();
    return `${path}?${linked}`;
  };
  return {
    count,
    next: count > offset + results.length ? link(page + 1) : "",
    previous: page > 1 ? link(page - 1) : "",
    results: results.length > 0 ? results : null,
  };
}

function found({ records, path }, table, key) {
  const row = records.find(table, key);
  if (!row) throw new Refusal(404, { error: `Not found: ${path}` });
  return row;
}

function show(request, table, key) {
  const row = found(request, table, key);
  if (table === "objects") return request.records.objectView(row);
  return table === "items" ? request.records.itemView(row) : row;
}

/** A column that the body leaves out becomes NULL, and a key that is no column is ignored. */
function submittedItem(text, id, institutionId) {
  const body = JSON.parse(text);
  const item = Object.fromEntries(
    Object.entries(EMPTY_ITEM).map(([name, none]) => [name, body[name] ?? none]),
  );
  for (const [name, none] of Object.entries(EMPTY_ITEM)) {
    if (typeof item[name] !== typeof none) throw refuse(400, `json: cannot unmarshal ${name}`, 500);
    if (none === NO_TIME && Number.isNaN(Date.parse(item[name]))) {
      const layout = '"2006-01-02T15:04:05Z07:00"';
      throw refuse(
        400,
        `parsing time "${item[name]}" as ${layout}: cannot parse "${item[name]}" as "2006"`,
        500,
      );
    }
  }
  if (item.id !== id || item.institution_id !== institutionId) {
    throw refuse(400, "resource or institution id mismatch");
  }
  const problems = itemProblems(item);
  if (problems.length > 0) throw refuse(400, problems.join("\n"));
  return { ...item, created_at: item.created_at === NO_TIME ? now() : item.created_at, updated_at: now() };
}

function update(request, key) {
  const { id, institution_id } = found(request, "items", key);
  return request.records.saveItem(submittedItem(request.body, id, institution_id));
}

function create(request, key) {
  return request.records.insertItem(submittedItem(request.body, 0, found(request, "institutions", key).id));
}

async function requeue(request, key) {
  const { id } = found(request, "items", key);
  const stage = new URLSearchParams(request.body).get("stage");
  await request.registry.requeue(id, stage);
  return { Message: `Requeued WorkItem ${id} to ${stage}`, StatusCode: 200 };
}

const initRestore = (request, key) =>
  request.registry.requestRestore({ object: found(request, "objects", key).id });

const ROUTES = [
  ["GET", /^\/(institutions|objects|files|items)\/show\/(.+)$/s, 200, show],
  ["GET", new RegExp(`^/(${Object.keys(LISTS).join("|")})$`), 200, list],
  ["PUT", /^\/items\/update\/(\d+)$/, 200, update],
  ["PUT", /^\/items\/requeue\/(\d+)$/, 200, requeue],
  ["POST", /^\/items\/create\/(\d+)$/, 201, create],
  ["POST", /^\/objects\/init_restore\/(\d+)$/, 201, initRestore],
];

/** Answers `{ registry, records, method, path, query, body }`, or throws a {@link Refusal}. */
export async function route(request) {
  for (const [method, pattern, status, answer] of ROUTES) {
    const match = request.path.startsWith(PREFIX) && pattern.exec(request.path.slice(PREFIX.length));
    if (match && method === request.method)
      return { status, reply: await answer(request, ...match.slice(1)) };
  }
  throw new Refusal(404, { error: `Missing authorization check for ${request.path}` });
}
