// Changes the request of an SDK command in ways that its input cannot express.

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

type Request = { headers: Record<string, string>; body?: unknown };
type Edit = (request: Request) => void;

/** Edits the request once, before it is signed. */
export function beforeSigning<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
  command: Command<In, Out>,
  edit: Edit,
): void {
  command.middlewareStack.add(
    (next) => (args) => {
      edit(args.request as Request);
      return next(args);
    },
    { step: "build" },
  );
}

/** Edits the signed copy of the request that each try sends. */
export function afterSigning<In extends ServiceInputTypes, Out extends ServiceOutputTypes>(
  command: Command<In, Out>,
  edit: Edit,
): void {
  command.middlewareStack.add(
    (next) => (args) => {
      edit(args.request as Request);
      return next(args);
    },
    { step: "deserialize" },
  );
}
