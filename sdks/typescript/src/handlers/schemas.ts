// A command's schema: as JSON Schema for the catalogue, and as a check of its arguments.

import { CommandError } from "../errors.js";
import type { Description, Validator } from "./types.js";

type Schema = Description<unknown>["schema"];

/** Standard JSON Schema, which zod has from 4.2. */
interface Converter {
  jsonSchema?: { input(options: object): unknown };
}

function validatorOf(schema: Schema): Validator<unknown>["~standard"] | undefined {
  return schema?.["~standard"];
}

export function jsonSchemaOf(schema: Schema): string | undefined {
  const converter = validatorOf(schema) as Converter | undefined;
  // Or zod would refuse to describe any object that has a date or a bigint in it.
  const options = { target: "draft-2020-12", libraryOptions: { unrepresentable: "any" } };
  return JSON.stringify(converter ? converter.jsonSchema?.input(options) : schema);
}

/** A command that was sent without arguments gets `{}`, unless its validator wants null. */
export async function check(schema: Schema, args: unknown): Promise<unknown> {
  const validator = validatorOf(schema);
  if (!validator) return args ?? {};
  let checked = await validator.validate(args);
  if (checked.issues && args === null) checked = await validator.validate({});
  if (!checked.issues) return checked.value;
  const problems = checked.issues.slice(0, 10).map(({ path = [], message }) => {
    const place = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".");
    return place ? `\`${place}\`: ${message}` : message;
  });
  throw new CommandError(`invalid arguments: ${problems.join("; ")}`);
}
