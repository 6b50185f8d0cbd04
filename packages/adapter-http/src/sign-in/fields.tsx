import type { Fields } from "../frame/body.js";
import { Refusal } from "../frame/refusal.js";
import { Field } from "../ui/forms.js";

const INPUT = { type: "password", autocomplete: "new-password", minlength: 12, required: true } as const;

export const NameField = ({ value }: { value: string }) => (
  <Field name="username" label="Name" value={value} autocomplete="username" autocapitalize="none" required />
);

export const NewPasswordFields = ({ label }: { label: string }) => (
  <>
    <Field name="password" label={label} hint="At least 12 characters." {...INPUT} />
    <Field name="again" label={`${label} again`} {...INPUT} />
  </>
);

export function newPasswordOf(field: Fields): string {
  if (field("password") !== field("again")) throw new Refusal(400, "The two passwords differ.");
  return field("password");
}
