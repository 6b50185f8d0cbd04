const text = { type: "string" };
const count = { type: "integer", minimum: 0 };
const textOrNull = { type: ["string", "null"] };
const listOf = (items: object) => ({ type: "array", items });

export const uuid = { type: "string", format: "uuid" };
export const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });

/** An object with exactly these fields. */
export const exactly = (properties: Record<string, object>) => ({
  type: "object",
  required: Object.keys(properties),
  additionalProperties: false,
  properties,
});

export const pageOf = (name: string) => exactly({ meta: ref("Paging"), objects: listOf(ref(name)) });

export const SCHEMAS = {
  Package: exactly({
    uuid,
    status: { enum: ["UPLOADED", "RECOVER_REQ", "DELETED"] },
    package_type: { enum: ["AIP", "AIC", "DIP", "SIP", "transfer"] },
    size: count,
    current_path: text,
    current_full_path: text,
    current_location: text,
    origin_pipeline: text,
    resource_uri: text,
    stored_date: { ...text, description: "In UTC, as YYYY-MM-DDTHH:MM:SS." },
    encrypted: { type: "boolean" },
    misc_attributes: { type: "object" },
    related_packages: listOf(text),
    replicas: listOf(text),
    replicated_package: textOrNull,
  }),
  Pipeline: exactly({ uuid, description: text, remote_name: textOrNull, resource_uri: text }),
  Location: exactly({
    uuid,
    purpose: { enum: ["AS", "RP", "AR", "SS"], description: "Storage, replicas, recovery or pointer files." },
    description: text,
    path: text,
    enabled: { const: true },
    pipeline: listOf(text),
    resource_uri: text,
  }),
  Fixity: exactly({
    success: { type: ["boolean", "null"], description: "Null if no check could be made." },
    message: text,
    failures: exactly({
      files: exactly({
        missing: listOf(exactly({ path: text, message: text })),
        untracked: listOf(exactly({ path: text, message: text })),
        changed: listOf(
          exactly({ path: text, message: text, expected: text, actual: text, hash_type: text }),
        ),
      }),
    }),
    timestamp: { type: "null" },
  }),
  RecoveryRequest: {
    ...exactly({
      event_reason: { ...text, description: "May be empty." },
      pipeline: uuid,
      user_id: { type: ["integer", "string"], description: "A whole number." },
      user_email: text,
    }),
    additionalProperties: true,
  },
  Accepted: exactly({ message: text, id: { ...count, description: "The event_id of the notification." } }),
  Notification: exactly({ event_id: count, message: text, success: { type: "boolean" } }),
  Paging: exactly({
    limit: count,
    offset: count,
    total_count: count,
    next: textOrNull,
    previous: textOrNull,
  }),
  Error: { oneOf: ["error", "error_message", "message"].map((field) => exactly({ [field]: text })) },
};
