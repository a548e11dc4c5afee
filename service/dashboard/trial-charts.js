// The pictures of an external job's trials. Each mark carries its trial's id, for highlighting.

import { axis, chart, extent } from "./charts.js";
import { figure, h, svg } from "./dom.js";

const MOST_ELEMENTS = 12;

/** A column for each variable, and for each of the first elements of a vector. */
export function columnsOf(variables) {
  return Object.entries(variables).flatMap(([name, { size, choices, scale, bounds, type, step }]) => {
    const shape = [size ?? []].flat();
    const count = shape.reduce((product, length) => product * length, 1);
    const ends = [bounds ?? [0, 1]].flat(Infinity).map((end, k) => end ?? k % 2);
    const indices = (k) =>
      shape.reduceRight(([rest, ...known], n) => [Math.floor(rest / n), rest % n, ...known], [k]);
    return Array.from({ length: Math.min(count, MOST_ELEMENTS) }, (_, k) => ({
      name: size ? `${name}[${indices(k).slice(1).join(", ")}]` : name,
      choices,
      bounds: ends.length > 2 ? ends.slice(2 * k, 2 * k + 2) : ends,
      log: scale === "log",
      whole: type !== "real" && !step && scale !== "log",
      of: (trial) => [trial.variables[name]].flat(Infinity)[k],
    }));
  });
}

const place = (column, trial) =>
  column.choices ? column.choices.indexOf(column.of(trial)) : column.of(trial);

const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function scaleOf({ name, choices, bounds, log, whole }) {
  if (!choices) return { name: clipped(name, 40), values: bounds, log, whole, pad: 0.04 };
  const labels = choices.map((each) => clipped(figure(each), 11));
  return { name: clipped(name, 40), values: [-0.5, choices.length - 0.5], labels };
}

/** What all the pictures share: the told trials from worst to best, and the axis of values. */
export function sceneOf(trials, maximize) {
  const sign = maximize ? -1 : 1;
  const told = trials.filter((trial) => trial.state === "told");
  told.sort((a, b) => a.feasible - b.feasible || sign * (b.value - a.value) || b.id - a.id);
  const values = told.map((trial) => trial.value);
  const [least, most] = extent(values);
  const log = least > 0 && most > 30 * least;
  // A few wild values would flatten all the rest. They are drawn at the edge.
  const sorted = values.map((value) => sign * value).sort((a, b) => a - b);
  const fence = sorted[0] + 8 * (sorted[Math.floor(0.75 * sorted.length)] - sorted[0]);
  const cut = !log && fence > sorted[0] && fence < sorted.at(-1);
  const height = (trial) => (cut ? sign * Math.min(sign * trial.value, fence) : trial.value);
  const name = cut ? "value (the worst at the edge)" : "value";
  const mark = (tag, trial, rank, attributes) => {
    const merit = Math.round(100 * ((rank + 1) / told.length) ** 2);
    const kind = !trial.feasible ? "infeasible" : rank === told.length - 1 ? "best" : "";
    const element = svg(
      tag,
      { class: `trial ${kind}`, "data-trial": trial.id, ...attributes },
      svg("title", {}, `Trial ${trial.id}: ${figure(trial.value)}`),
    );
    element.style.setProperty("--merit", `${merit}%`);
    return element;
  };
  return { told, sign, height, mark, up: { name, values: told.map(height), log, pad: 0.06 } };
}

const radius = ({ told }) => (told.length > 300 ? 2 : 3.5);

export function valueByTrial(scene, trials) {
  const { told, sign, height, mark, up } = scene;
  const last = trials.at(-1).id;
  const across = { name: "trial", values: [trials[0].id, last], pad: 0.03, whole: true };
  return chart("Value against trial", across, up, (x, y, area) => {
    const records = [];
    for (const trial of trials.filter((each) => each.feasible))
      if (!(sign * trial.value >= sign * records.at(-1)?.value)) records.push(trial);
    const points = records.flatMap((trial, k) =>
      [trial.id, records[k + 1]?.id ?? last].map((id) => [x(id), y(height(trial))]),
    );
    const failed = trials.filter((trial) => trial.state === "failed");
    const cross = (trial) =>
      svg(
        "path",
        {
          class: "failed",
          "data-trial": trial.id,
          d: `M${x(trial.id) - 3} ${(sign > 0 ? area.y : area.y + area.height) - 3}l6 6m0 -6l-6 6`,
        },
        svg("title", {}, `Trial ${trial.id} failed`),
      );
    return [
      svg("polyline", { class: "line", points: points.join(" ") }),
      failed.map(cross),
      told.map((trial, rank) =>
        mark("circle", trial, rank, { cx: x(trial.id), cy: y(height(trial)), r: radius(scene) }),
      ),
    ];
  });
}

export function slice(scene, column) {
  const { told, height, mark, up } = scene;
  // Trials with the same choice would hide each other.
  const spread = (trial) => (column.choices ? (((trial.id * 0.618) % 1) - 0.5) * 0.4 : 0);
  const draw = (x, y) =>
    told.map((trial, rank) => {
      if (column.of(trial) === undefined) return null;
      const [cx, cy] = [x(place(column, trial) + spread(trial)), y(height(trial))];
      return mark("circle", trial, rank, { cx, cy, r: radius(scene) });
    });
  return chart(`Value against ${column.name}`, scaleOf(column), { ...up, name: "value" }, draw, 350);
}

export function parallelCoordinates({ told, height, mark, up }, columns) {
  const width = Math.max(Math.min(1030, innerWidth - 84), 95 * (columns.length + 1));
  const [top, bottom, unused] = [34, 270, 292];
  const scales = [...columns.map(scaleOf), { ...up, name: "value" }];
  const axes = scales.map((scale) => axis(scale.values, bottom, top, scale));
  const left = columns[0].choices ? 105 : 70; // room for the first axis's labels
  const x = (k) => left + (k * (width - left - 50)) / columns.length;
  const isUnused = (column) => told.some((trial) => column.of(trial) === undefined);
  const lines = told.map((trial, rank) => {
    const heights = columns.map((column, k) =>
      column.of(trial) === undefined ? unused : axes[k](place(column, trial)),
    );
    const points = [...heights, axes.at(-1)(height(trial))].map((y, k) => [x(k), y]);
    return rank >= told.length - 500 && mark("polyline", trial, rank, { points: points.join(" ") });
  });
  const label = (text, k, y) =>
    svg("text", { class: "haloed", x: x(k) - 6, y: y + 4, "text-anchor": "end" }, text);
  const rulers = axes.map((y, k) => [
    svg("line", { class: "ruler", x1: x(k), x2: x(k), y1: top, y2: bottom }),
    svg("text", { x: x(k), y: 16, "text-anchor": "middle" }, clipped(scales[k].name, 15)),
    y.ticks.map((tick) => label(y.label(tick), k, y(tick))),
    columns[k] && isUnused(columns[k]) && label("unused", k, unused),
  ]);
  const frame = { viewBox: `0 0 ${width} 304`, role: "img" };
  const picture = svg(
    "svg",
    { class: "chart parallel", "aria-label": "Parallel coordinates", ...frame },
    lines,
    rulers,
  );
  picture.style.minWidth = `${0.95 * width}px`;
  return h("div.scroll", { tabindex: 0 }, picture);
}

export function importances(shares) {
  const rows = Object.entries(shares).sort((a, b) => b[1] - a[1]);
  return h(
    "div.shares",
    {},
    rows.map(([name, share]) => [
      h("span", {}, name),
      h("meter", { value: share, "aria-label": `The importance of ${name}` }),
      h("span.figure", {}, `${(100 * share).toFixed(1)}%`),
    ]),
  );
}
