import { resolve } from "node:path";
import type { Place } from "@bagback/restore-core/archive";
import type { Recovery } from "@bagback/restore-core/recovery";
import { Hono } from "hono";
import type { Env } from "../../frame/feature.js";
import { Card } from "../../ui/elements.js";
import { render } from "../../ui/layout.js";
import { Table } from "../../ui/table.js";

const PURPOSES = { AS: "AIP storage", RP: "Replicas", AR: "AIP recovery", SS: "Pointer files" };

const NOTES: Partial<typeof PURPOSES> = {
  AR: "Put a good copy here, under the package's own name.",
  SS: "The record of each package that is a single file.",
};

const Places = ({ title, rows }: { title: string; rows: { name: string; note: string; path: string }[] }) => (
  <Card title={title}>
    <Table
      label={title}
      rows={rows}
      columns={[
        {
          title: "Purpose",
          kind: "wide",
          cell: ({ name, note }) => (
            <>
              <strong>{name}</strong>
              <small>{note}</small>
            </>
          ),
        },
        { title: "Path", kind: "wide", cell: ({ path }) => <code>{path}</code> },
      ]}
    />
  </Card>
);

export const locationPages = (recovery: Recovery): Hono<Env> =>
  new Hono<Env>().get("/locations", async (c) => {
    const { settings, folder } = c.var.site.archive;
    const pathOf = (place: Place): string =>
      "folder" in place ? resolve(folder, place.folder) : `s3://${place.bucket}/${place.prefix ?? ""}`;
    const forPackages = (await recovery.listLocations()).map(({ purpose, description, path }) => ({
      name: PURPOSES[purpose],
      note: NOTES[purpose] ?? description,
      path,
    }));
    const forObjects = [
      ...settings.storage.map((store, index) => ({
        name: index === 0 ? "Preservation storage" : "Replica",
        note: store.readOnly ? `${store.name}, read-only` : store.name,
        path: pathOf(store),
      })),
      { name: "Restore bucket", note: "Restores are delivered here.", path: pathOf(settings.restore) },
    ];
    return render(c, {
      title: "Locations",
      lead: "Where this archive keeps things.",
      body: (
        <>
          <Places title="Packages" rows={forPackages} />
          <Places title="Objects" rows={forObjects} />
        </>
      ),
    });
  });
