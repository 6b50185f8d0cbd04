// Changes the headers of an SDK command in ways that its input cannot express.

import type {
  $Command,
  S3ClientResolvedConfig,
  ServiceInputTypes,
  ServiceOutputTypes,
} from "@aws-sdk/client-s3";

export type Command<In extends ServiceInputTypes, Out extends ServiceOutputTypes> = $Command<
  In,
  Out,
  S3ClientResolvedConfig,
  ServiceInputTypes,
  ServiceOutputTypes
>;

type Headers = Record<string, string>;
type Edit = (headers: Headers) => Headers;

/** Edits the headers before the request is signed. */
export function editHeaders<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
  command: Command<In, Out>,
  edit: Edit,
): void {
  command.middlewareStack.add(
    (next) => (args) => {
      const request = args.request as { headers: Headers };
      request.headers = edit(request.headers);
      return next(args);
    },
    { step: "build" },
  );
}

/** Edits the headers of each try, after it has been signed. */
export function editSignedHeaders<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
  command: Command<In, Out>,
  edit: Edit,
): void {
  command.middlewareStack.add(
    (next) => (args) => {
      const request = args.request as { headers: Headers };
      request.headers = edit(request.headers);
      return next(args);
    },
    { step: "deserialize" },
  );
}
