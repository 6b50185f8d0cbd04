import type { FileRecord } from "@bagback/restore-core";
import { formatBytes } from "@bagback/restore-core/wording";
import { linkTo } from "../frame/links.js";
import { Badge, Link } from "../ui/elements.js";
import { Action } from "../ui/forms.js";
import { Table } from "../ui/table.js";

export const viewPath = (id: string): string => linkTo("/objects/view", { id });

export function Restore({
  record,
  primary,
}: {
  record: Pick<FileRecord, "identifier" | "state">;
  primary?: boolean;
}) {
  const { identifier: id, state } = record;
  if (state === "deleted") return <Badge tone="plain">Deleted</Badge>;
  return <Action action={linkTo("/objects/restore", { id })} verb="Restore" subject={id} primary={primary} />;
}

export const FileTable = ({ files, withObject }: { files: FileRecord[]; withObject?: boolean }) => (
  <Table
    label="Files"
    rows={files}
    columns={[
      {
        title: "Path",
        kind: "main",
        cell: ({ identifier, path }) => (
          <>
            <Link to={viewPath(identifier)}>{path}</Link>
            {withObject && <small>{identifier.slice(0, -path.length - 1)}</small>}
          </>
        ),
      },
      { title: "Size", kind: "number", cell: ({ size }) => formatBytes(size) },
      { title: "Copies", kind: "number", cell: ({ copies }) => copies.length },
      { title: "Actions", kind: "actions", cell: (file) => <Restore record={file} /> },
    ]}
  />
);
