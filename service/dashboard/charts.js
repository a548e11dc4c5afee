// Small charts in SVG.

import { figure, h, svg } from "./dom.js";

const MARGIN = { left: 62, right: 16, top: 12, bottom: 42 };

export const extent = (values) =>
  values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

function short(value) {
  const [size, suffix] =
    [
      [1e9, "G"],
      [1e6, "M"],
      [1e4, "k"],
    ].find(([least]) => Math.abs(value) >= least) ?? [];
  return size && Math.abs(value) < 1e12
    ? figure(value / (suffix === "k" ? 1e3 : size), 8) + suffix
    : figure(value, 8);
}

const power10 = (value) => (value < 1e4 || value > 1e11 ? figure(value, 2) : short(value));

/** Maps values onto the pixels from `start` to `end`, and chooses round ticks; or `labels` name 0, 1, … */
export function axis(values, start, end, { log = false, pad = 0, whole = false, labels }) {
  const warp = log ? Math.log10 : (value) => value;
  let [low, high] = extent(values.map(warp));
  const room = high - low > 1e-9 * Math.abs(high) ? pad * (high - low) : Math.abs(high) / 10 || 1;
  [low, high] = [low - room, high + room];
  const rough = (high - low) / Math.max(4, Math.abs(end - start) / (end < start ? 36 : 70));
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(
    whole || labels || (log && high - low > 1.5) ? 1 : 0,
    power * [1, 2, 5, 10].find((each) => each * power >= rough),
  );
  const first = Math.ceil(low / step);
  const ticks = Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, k) => (first + k) * step,
  );
  const place = (value) => start + ((warp(value) - low) / (high - low)) * (end - start);
  return Object.assign(place, {
    ticks: ticks.map((tick) => (log ? 10 ** tick : tick)),
    label: labels ? (value) => labels[value] : log ? power10 : short,
  });
}

export function chart(description, across, up, draw, widest = 540) {
  const width = Math.min(widest, innerWidth - 84);
  const height = up.height ?? Math.max(250, 0.62 * width);
  const [left, right, top, bottom] = [
    MARGIN.left,
    width - MARGIN.right,
    MARGIN.top,
    height - MARGIN.bottom,
  ];
  const x = axis(across.values, left, right, across);
  const y = axis(up.values, bottom, top, up);
  const text = (content, attributes) =>
    svg("text", { "text-anchor": "middle", ...attributes }, content);
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description },
    y.ticks.map((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      text(y.label(tick), { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }),
    ]),
    x.ticks.map((tick) => text(x.label(tick), { x: x(tick), y: bottom + 17 })),
    text(across.name, { x: (left + right) / 2, y: height - 5 }),
    text(up.name, { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }),
    draw(x, y, { x: left, y: top, width: right - left, height: bottom - top }),
  );
}

export const polyline = (kind, points) =>
  svg("polyline", { class: kind, points: points.join(" ") });

/** `minimum`, where it is known, turns values into errors. */
export function convergence(history, minimum) {
  if (!history.value.length) return h("p.hint", {}, "No result yet.");
  let values = history.value.map((value) =>
    minimum == null ? value : Math.max(0, value - minimum),
  );
  const [least, most] = extent(values.filter((value) => value > 0));
  const log = values.every((value) => value >= 0) && most > 30 * least;
  const reachesZero = log && values.includes(0);
  if (reachesZero) values = values.map((value) => value || least / 10 || least);
  const counts = history.evaluations;
  // Most of a run's progress may lie in its first hundredth.
  const heights = values.map((value) => (log ? Math.log(value) : value));
  const nearlyThere = heights.findIndex(
    (each) => Math.abs(each - heights.at(-1)) <= Math.abs(heights[0] - heights.at(-1)) / 10,
  );
  const early = counts[nearlyThere] < counts.at(-1) / 10;
  const name = (minimum == null ? "best value" : "error") + (reachesZero ? " (ends at 0)" : "");
  const across = { name: "evaluations", values: early ? counts : [0, ...counts], log: early };
  return chart("Convergence", across, { name, values, log, pad: 0.05 }, (x, y) =>
    polyline(
      "line",
      values.flatMap((value, k) => [
        [x(counts[k]), y(value)],
        [x(counts[k + 1] ?? counts[k]), y(value)],
      ]),
    ),
  );
}

/** `grid` holds rows of shades from 0 (best) to 1, from the bottom up; null where there is no value. */
export function landscape(axes, grid, ruledOut, path) {
  const canvas = h("canvas", { width: grid[0].length, height: grid.length });
  const brush = canvas.getContext("2d");
  grid.forEach((row, i) =>
    row.forEach((shade, j) => {
      const colour = `oklch(${0.96 - 0.4 * shade} ${ruledOut[i][j] ? 0 : 0.11 - 0.04 * shade} ${95 + 150 * shade})`;
      brush.fillStyle = shade === null ? "#888" : colour;
      brush.fillRect(j, grid.length - 1 - i, 1, 1);
    }),
  );
  return chart("The landscape, with the path of the best point", ...axes, (x, y, area) => {
    const points = path.map(([a, b]) => [x(a), y(b)]);
    const dot =
      (kind, r) =>
      ([cx, cy]) =>
        svg("circle", { class: kind, cx, cy, r });
    const picture = svg("image", {
      ...area,
      href: canvas.toDataURL(),
      preserveAspectRatio: "none",
    });
    return [
      picture,
      polyline("trail", points),
      points.map(dot("step", 2.5)),
      points.slice(-1).map(dot("end", 6)),
    ];
  });
}
