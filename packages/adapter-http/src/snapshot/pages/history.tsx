import { type HistoryItem, parseHistoryEvent, type Snapshots } from "@bagback/restore-core/snapshot";
import { counted } from "@bagback/restore-core/wording";
import { Hono } from "hono";
import type { Env } from "../../frame/feature.js";
import { Card, Empty, type Moment, Timeline } from "../../ui/elements.js";
import { render } from "../../ui/layout.js";
import { Pager } from "../../ui/paging.js";
import { accessOf } from "../access.js";
import { cataloguePage, parentOf } from "./parts.js";

/** An event in DuraCloud's form is put into words. Any other is shown as it was sent. */
function momentOf({ historyDate: at, history }: HistoryItem): Moment {
  const [[name, action] = [], ...fields] = Object.entries(parseHistoryEvent(history) ?? {});
  if (!name?.endsWith("-action")) return { at, title: "Note", detail: history };
  const lines = fields
    .filter(([field, value]) => field !== "snapshot-id" && value.length > 0)
    .map(([field, value]) => `${field}: ${[value].flat().join(", ")}`);
  const title = String(action).toLowerCase().replaceAll("_", " ");
  return { at, title, detail: lines.join("\n"), tone: title.endsWith("completed") ? "good" : "plain" };
}

export const Events = ({ items }: { items: HistoryItem[] }) => <Timeline moments={items.map(momentOf)} />;

export const historyPages = (snapshots: Snapshots): Hono<Env> =>
  new Hono<Env>().get("/snapshots/:id/history", async (c) => {
    const { client } = accessOf(snapshots, c.var.account);
    const snapshot = await client.get(c.req.param("id"));
    const events = await cataloguePage(c, (page) => client.history(snapshot.snapshotId, page));
    return render(c, {
      title: "History",
      lead: `${counted(events.totalCount, "event")}, newest first`,
      parent: parentOf(snapshot),
      body: (
        <Card>
          {events.rows.length > 0 ? <Events items={events.rows} /> : <Empty title="No more events" />}
          <Pager {...events} />
        </Card>
      ),
    });
  });
