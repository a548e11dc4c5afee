// Form fields. Each knows its path in the spec, so that the service's errors find their way to it.

import { h } from "./dom.js";

let serial = 0;

/** `options` makes it a list, and `rows` a text area. */
export function field(label, path, { value, options, rows, hint, wide, ...attributes } = {}) {
  const id = `field-${serial++}`;
  const common = { id, "aria-describedby": `${id}-error`, ...attributes };
  const pairs = Array.isArray(options)
    ? options.map((each) => [each, each])
    : Object.entries(options ?? {});
  const input = options
    ? h(
        "select",
        common,
        pairs.map(([key, text]) => h("option", { value: key }, text)),
      )
    : h(rows ? "textarea" : "input", { ...common, rows, spellcheck: "false", autocomplete: "off" });
  if (value != null) input.value = value;
  const error = h("p.error", { id: `${id}-error`, role: "alert" });
  const note = h("p.hint", {}, hint);
  const whole = h(wide ? "div.field.wide" : "div.field", { "data-path": path });
  whole.append(h("label", { for: id }, label), input, error, note);
  return Object.assign(whole, { input, note });
}

/** What was typed: a number or JSON where it is one, and otherwise text for the service to judge. */
export function parse(text) {
  const trimmed = text.trim().replaceAll("−", "-");
  if (trimmed === "") return undefined;
  if (Number.isFinite(Number(trimmed))) return Number(trimmed);
  try {
    return JSON.parse(trimmed);
  } catch {
    return trimmed;
  }
}

export const valueOf = (whole) => parse(whole.input.value);

export const numbersOf = (whole) =>
  whole.input.value
    .split(/[\s,;]+/)
    .map(parse)
    .filter((each) => each !== undefined);

export const asText = (value) =>
  typeof value === "object" && value ? JSON.stringify(value) : value;

/** The fields for parameters from the catalogue, and a function that reads those that are filled in. */
export function parameterFields(parameters, prefix, values) {
  const fields = parameters.map(({ name, type, choices, description, default: usual }) => {
    const listed = type === "boolean" ? ["true", "false"] : type === "string" && choices;
    const schedules = type === "inertia" ? ` Schedules: ${choices.join(", ")}.` : "";
    return field(name, `${prefix}.${name}`, {
      value: asText(values[name]),
      options: listed
        ? {
            "": `default${usual == null ? "" : ` (${usual})`}`,
            ...Object.fromEntries(listed.map((each) => [each, each])),
          }
        : undefined,
      placeholder: asText(usual?.name ?? usual),
      hint: description.replaceAll("`", "") + schedules,
      wide: true,
    });
  });
  const read = () =>
    Object.fromEntries(fields.map((each, k) => [parameters[k].name, valueOf(each)]));
  return { fields, read };
}

export function clearMistakes(form) {
  for (const error of form.querySelectorAll(".error")) error.textContent = "";
  for (const input of form.querySelectorAll("[aria-invalid]"))
    input.removeAttribute("aria-invalid");
}

/** Shows each mistake at the field with the longest matching path. Returns false if one has none. */
export function showMistakes(form, mistakes) {
  const fields = [...form.querySelectorAll("[data-path]")].filter(
    (each) => !each.closest("[hidden]"),
  );
  fields.sort((a, b) => b.dataset.path.length - a.dataset.path.length);
  const placed = mistakes.toReversed().map(({ field: path, message, position }) => {
    const below = (each) =>
      [".", "["].some((mark) => `${path}.`.startsWith(each.dataset.path + mark));
    const whole = fields.find(below);
    if (!whole) return false;
    const line = /constraints\[(\d+)\]/.exec(path);
    whole.querySelector(".error").textContent = line
      ? `Constraint ${Number(line[1]) + 1}, ${message}`
      : message;
    whole.closest("details")?.setAttribute("open", "");
    whole.input.setAttribute("aria-invalid", "true");
    whole.input.focus();
    if (position != null && !line) whole.input.setSelectionRange(position, position + 1);
    return true;
  });
  return placed.length > 0 && placed.every(Boolean);
}
