import type { WorkItemState } from "../ports/work-items.js";

/** How a work item starts, in the registries that Bagback keeps itself. */
export const REQUESTED: WorkItemState = {
  status: "Pending",
  stage: "Requested",
  note: "Restoration requested",
  outcome: "",
  retry: true,
  needsReview: false,
  node: "",
  pid: 0,
};
