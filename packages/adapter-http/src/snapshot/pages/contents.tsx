import type { ContentItem, Snapshot, Snapshots } from "@bagback/restore-core/snapshot";
import { counted, formatBytes } from "@bagback/restore-core/wording";
import { Hono } from "hono";
import type { Env } from "../../frame/feature.js";
import { linkTo } from "../../frame/links.js";
import { Refusal } from "../../frame/refusal.js";
import { Card, Empty, Facts, Link } from "../../ui/elements.js";
import { Search } from "../../ui/forms.js";
import { render } from "../../ui/layout.js";
import { Pager } from "../../ui/paging.js";
import { type Column, Table } from "../../ui/table.js";
import { accessOf } from "../access.js";
import { cataloguePage, parentOf, pathOf } from "./parts.js";

/** A key may be all spaces, or have line breaks, and must still be seen. */
const visible = (contentId: string): string =>
  /\p{Cc}|^\s|\s$/u.test(contentId) ? JSON.stringify(contentId) : contentId;

export function ItemTable({ snapshot, items }: { snapshot: Snapshot; items: ContentItem[] }) {
  const columns: Column<ContentItem>[] = [
    {
      title: "Item",
      kind: "main",
      cell: ({ contentId, generated }) => (
        <>
          <Link to={linkTo(`${pathOf(snapshot)}/item`, { id: contentId })}>{visible(contentId)}</Link>
          {generated && <small>The snapshot's own description</small>}
        </>
      ),
    },
    { title: "Size", kind: "number", cell: ({ size }) => formatBytes(size) },
  ];
  return <Table label="Contents" rows={items} columns={columns} />;
}

export const contentsPages = (snapshots: Snapshots): Hono<Env> =>
  new Hono<Env>()
    .basePath("/snapshots/:id")
    .get("/contents", async (c) => {
      const { client } = accessOf(snapshots, c.var.account);
      const snapshot = await client.get(c.req.param("id"));
      const prefix = c.req.query("q");
      const items = await cataloguePage(c, (page) =>
        client.contents(snapshot.snapshotId, { ...page, prefix }),
      );
      return render(c, {
        title: "Contents",
        lead: counted(items.totalCount, prefix ? "matching item" : "item"),
        parent: parentOf(snapshot),
        body: (
          <>
            <Search label="Find items that start with" />
            <Card>
              {items.rows.length > 0 ? (
                <ItemTable snapshot={snapshot} items={items.rows} />
              ) : (
                <Empty title="No items" />
              )}
              <Pager {...items} />
            </Card>
          </>
        ),
      });
    })
    .get("/item", async (c) => {
      const { client } = accessOf(snapshots, c.var.account);
      const snapshot = await client.get(c.req.param("id"));
      const id = c.req.query("id");
      // Of all the ids that start with an id, it sorts first itself.
      const [item] = (await client.contents(snapshot.snapshotId, { prefix: id, pageSize: 1 })).items;
      if (!item || item.contentId !== id) throw new Refusal(404, "The snapshot has no such item.");
      const properties = Object.entries(item.contentProperties).map(([name, value]) => [
        name,
        <span class="note">{value}</span>,
      ]);
      return render(c, {
        title: visible(item.contentId),
        lead: counted(item.size, "byte"),
        parent: parentOf(snapshot),
        body: (
          <>
            <Card title="Digests on record">
              <Facts facts={{ md5: <code>{item.md5}</code>, sha256: <code>{item.sha256}</code> }} list />
            </Card>
            <Card title="Properties">
              <Facts facts={Object.fromEntries(properties)} list />
            </Card>
          </>
        ),
      });
    });
