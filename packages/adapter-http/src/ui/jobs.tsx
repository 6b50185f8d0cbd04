import type { Job } from "../frame/background.js";
import { explain } from "../frame/refusal.js";
import { Notice } from "./elements.js";
import { useRequest } from "./view.js";

/** Work whose length is not known. It belongs inside a `Live`. */
export const Working = ({ doing }: { doing: string }) => (
  <div class="padded">
    <strong data-announce={doing}>{doing}…</strong>
    <progress aria-label={doing} />
    <noscript>
      <small>Reload the page to see how far it has got.</small>
    </noscript>
  </div>
);

/** Stands where a job's result would. */
export function Unfinished({ job, doing }: { job: Job<unknown>; doing: string }) {
  if (job.state !== "failed") return <Working doing={doing} />;
  return (
    <div class="padded">
      <Notice tone="bad">{explain(useRequest(), job.error).message}</Notice>
    </div>
  );
}
