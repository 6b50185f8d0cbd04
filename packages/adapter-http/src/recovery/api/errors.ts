import { RecoveryError } from "@bagback/restore-core/recovery";
import { html } from "hono/html";
import type { Ctx } from "../../frame/feature.js";
import { explain } from "../../frame/refusal.js";

export const noSuchResource = (c: Ctx): Response =>
  c.html(String(html`Resource with UUID ${c.req.param("uuid")} does not exist`), 404);

/** The Storage Service's status and words for each refusal. Its clients depend on both. */
export function answerError(error: Error, c: Ctx): Response {
  switch (error instanceof RecoveryError && error.code) {
    case "UNKNOWN_PACKAGE":
      return noSuchResource(c);
    case "UNKNOWN_PIPELINE":
      return c.json(
        { error_message: "Sorry, this request could not be processed. Please try again later." },
        404,
      );
    case "WRONG_TYPE":
      return c.json({ message: "Recovery not allowed on this package type." }, 405);
    case "ALREADY_REQUESTED":
      return c.json({ error_message: "A recover request already exists for this AIP." }, 200);
    case "INVALID_UUID":
      return c.json({ error: error.message }, 400);
    default: {
      const { status, message } = explain(c, error);
      return c.json({ error_message: message }, status);
    }
  }
}
