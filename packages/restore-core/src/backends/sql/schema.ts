/** Step N takes a database from version N to N + 1. A released step is never edited. */
export const MIGRATIONS: readonly string[] = [
  `
  CREATE TABLE objects (
    id INTEGER PRIMARY KEY,
    identifier TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'A' CHECK (state IN ('A', 'D')),
    details TEXT NOT NULL,
    revision TEXT NOT NULL DEFAULT '',
    file_count INTEGER NOT NULL DEFAULT 0,
    size INTEGER NOT NULL DEFAULT 0,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE files (
    id INTEGER PRIMARY KEY,
    object_id INTEGER NOT NULL REFERENCES objects,
    path TEXT NOT NULL,
    state TEXT NOT NULL CHECK (state IN ('A', 'D')),
    size INTEGER NOT NULL,
    modified_at INTEGER,
    UNIQUE (object_id, path)
  ) STRICT;

  CREATE TABLE checksums (
    id INTEGER PRIMARY KEY,
    file_id INTEGER NOT NULL REFERENCES files,
    digests TEXT NOT NULL,
    recorded_at INTEGER NOT NULL
  ) STRICT;
  CREATE INDEX checksums_of_file ON checksums (file_id);

  CREATE TABLE copies (
    file_id INTEGER NOT NULL REFERENCES files,
    position INTEGER NOT NULL,
    store TEXT NOT NULL,
    key TEXT NOT NULL,
    PRIMARY KEY (file_id, position)
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    object_id INTEGER NOT NULL REFERENCES objects,
    file_id INTEGER REFERENCES files,
    event TEXT NOT NULL
  ) STRICT;
  CREATE INDEX events_of_record ON events (object_id, file_id);

  CREATE TABLE deposits (
    id TEXT PRIMARY KEY,
    process TEXT NOT NULL,
    seen_at INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE strays (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    store TEXT NOT NULL,
    key TEXT NOT NULL,
    multipart INTEGER NOT NULL,
    deposit_id TEXT
  ) STRICT;

  CREATE TABLE work_items (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    action TEXT NOT NULL,
    object_identifier TEXT NOT NULL,
    file_identifier TEXT,
    status TEXT NOT NULL,
    stage TEXT NOT NULL,
    note TEXT NOT NULL,
    outcome TEXT NOT NULL,
    retry INTEGER NOT NULL,
    needs_review INTEGER NOT NULL,
    node TEXT NOT NULL,
    pid INTEGER NOT NULL,
    started_at INTEGER,
    queued_at INTEGER,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
  ) STRICT;
  CREATE INDEX open_work_items ON work_items (id) WHERE status IN ('Pending', 'Started') AND retry;

  CREATE TABLE messages (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    topic TEXT NOT NULL,
    body TEXT NOT NULL,
    due_at INTEGER NOT NULL,
    deliveries INTEGER NOT NULL DEFAULT 0
  ) STRICT;
  CREATE INDEX messages_due ON messages (topic, due_at);
  `,
];
