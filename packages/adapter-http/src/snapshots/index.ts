import { openSnapshots } from "@bagback/restore-core/archive";
import { Hono } from "hono";
import { bridgeApi } from "../bridge/index.js";
import type { Env, OpenFeature } from "../frame/feature.js";
import { contentsPages } from "./contents.js";
import { createPages } from "./create.js";
import { detailPages } from "./detail.js";
import { historyPages } from "./history.js";
import { listPages } from "./list.js";
import { mailPages } from "./mail.js";
import { restorePages } from "./restore.js";

/** Snapshots of whole spaces: DuraCloud's routes, the pages, and the workers. */
export const spaceSnapshots: OpenFeature = async ({ archive }) => {
  const snapshots = await openSnapshots(archive);
  const pages = new Hono<Env>();
  // `/snapshots/new` must come before `/snapshots/:id`.
  for (const pagesOf of [
    listPages,
    createPages,
    detailPages,
    contentsPages,
    historyPages,
    restorePages,
    mailPages,
  ]) {
    pages.route("/", pagesOf(snapshots));
  }
  const group = "Preserve";

  return {
    api: bridgeApi(snapshots),
    pages,
    sections: [
      {
        group,
        title: "Snapshots",
        path: "/snapshots",
        icon: "M12 3l9 5-9 5-9-5zM3 12l9 5 9-5M3 16l9 5 9-5",
      },
      { group, title: "Mail", path: "/mail", icon: "M3 6h18v12H3zM3 7l9 6.5L21 7", adminOnly: true },
    ],
    statuses: {
      ALTERNATE_ID_TAKEN: 400,
      UNKNOWN_STORE: 404,
      UNKNOWN_SPACE: 404,
      UNKNOWN_SNAPSHOT: 404,
      UNKNOWN_RESTORATION: 404,
      EMPTY_SPACE: 409,
      SNAPSHOT_EXISTS: 409,
      SNAPSHOT_UNDER_WAY: 409,
      RESTORE_UNDER_WAY: 409,
      WRONG_STATE: 409,
      DESTINATION_NOT_EMPTY: 409,
      ITEMS_REFUSED: 422,
    },
    tasks: { snapshots: (signal) => snapshots.run({ signal }) },
    close: () => snapshots.close(),
  };
};
