// Choosing some of a collection's items.

import { field } from "./dom.js";
import { labelField, typedLabel } from "./labels.js";

const CONDITION = /^\s*([^<>=!]+?)\s*(<=|>=|!=|=|<|>)\s*(.*?)\s*$/s;
const OPERATORS = { "<": "lt", "<=": "lte", ">": "gt", ">=": "gte" };

export const filterFields = () => [
  labelField("Only the label", "label", { placeholder: "any" }),
  field("Only where", "where", { wide: true, placeholder: "year >= 2020", title: "A key of the metadata, or id or rank, then =, !=, <, <=, > or >=, and a value. A filter in JSON also works." }),
];

function condition(text) {
  if (text.trim().startsWith("{")) {
    try {
      return JSON.parse(text);
    } catch (error) {
      throw new Error(`The filter is not valid JSON: ${error.message}`);
    }
  }
  const [, key, sign, typed] = text.match(CONDITION) ?? [];
  if (!key) throw new Error("A condition has a key, a sign and a value, such as year >= 2020.");
  const path = /^(id|rank|label|metadata\..+)$/.test(key) ? key : `metadata.${key}`;
  const parsed = path !== "id" && /^(-?\d+(\.\d+)?|true|false)$/.test(typed) ? JSON.parse(typed) : typed;
  if (sign in OPERATORS) return { [path]: { [OPERATORS[sign]]: parsed } };
  const equal = { [path]: { in: path === "rank" ? [parsed] : [...new Set([typed, parsed])] } };
  return sign === "=" ? equal : { not: equal };
}

/** From the values of `filterFields`. */
export function filterOf({ label, where }) {
  const tests = [label && { label: typedLabel(label) }, where?.trim() && condition(where)].filter(Boolean);
  return tests.length > 1 ? { and: tests } : tests[0];
}
