// The fields of requests. Each message follows a field's name. Keys that are not named are ignored.
import { z } from "zod";

const mustBe = (what: string) => ({
  error: ({ input }: { input?: unknown }) =>
    input === undefined || input === null ? "is missing" : `must be ${what}`,
});

/** DuraCloud writes out what it leaves unset, as null in a body and as nothing in a query. */
export const optional = <Schema extends z.ZodType>(schema: Schema) =>
  z.preprocess((value) => (value === null || value === "" ? undefined : value), schema.optional());

export const text = z.string(mustBe("text"));

export const id = text.min(1, "is missing");

export const texts = z.array(z.string("must be a list of texts"), mustBe("a list of texts"));

/** Like DuraCloud's own parser, this and `flag` take their values in quotes too. */
export const whole = z.preprocess(
  (value) => (typeof value === "string" && /^-?\d+$/.test(value) ? Number(value) : value),
  z.int(mustBe("a whole number")),
);

export const flag = z.preprocess(
  (value) => (value === "true" || value === "false" ? value === "true" : value),
  z.boolean(mustBe("true or false")),
);

export const oneOf = <const Values extends readonly string[]>(values: Values) =>
  z.enum(values, mustBe(`one of ${values.join(", ")}`));

/** Selects a configured store. A request's `port` plays no part. */
export const store = {
  host: optional(text),
  storeId: optional(z.preprocess((value) => (typeof value === "number" ? String(value) : value), text)),
};
