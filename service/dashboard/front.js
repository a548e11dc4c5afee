// The front of a job with several objectives: a scatter for two, and parallel coordinates for more.

import { bestPoint } from "./answer.js";
import { get, hasEnded } from "./api.js";
import { axis, chart, extent } from "./charts.js";
import { download } from "./controls.js";
import { card, count, facts, figure, h, show, svg, table } from "./dom.js";

const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

/** A log scale where most points would otherwise crowd into a corner. */
function scaleOf(points, { name, label }) {
  const values = points.map((point) => point.values[name]);
  const [least, most] = extent(values);
  const crowded = values.filter((value) => value < most / 50).length > values.length / 2;
  return { name: label, values, log: crowded && least > Math.abs(most) * 1e-12, pad: 0.04 };
}

function scatter(points, objectives) {
  const [across, up] = objectives.map((objective) => scaleOf(points, objective));
  const r = points.length > 200 ? 3 : 4.5;
  const dots = (x, y) =>
    points.map((_, k) =>
      svg("circle", { "data-point": k, cx: x(across.values[k]), cy: y(up.values[k]), r }),
    );
  return chart("The front", across, up, dots, 620);
}

function parallel(points, objectives) {
  const [width, height, top, bottom] = [Math.min(620, innerWidth - 84), 380, 14, 345];
  const across = (j) => 55 + (j * (width - 100)) / (objectives.length - 1);
  const scales = objectives.map((objective) => scaleOf(points, objective));
  const ups = scales.map((scale) => axis(scale.values, bottom, top, scale));
  const lines = points.map((_, k) =>
    svg("polyline", {
      "data-point": k,
      points: scales.map(({ values }, j) => [across(j), ups[j](values[k])]).join(" "),
      opacity: Math.min(0.8, 5 / Math.sqrt(points.length)),
    }),
  );
  const text = (content, x, y, anchor) =>
    svg("text", { class: "haloed", x, y, "text-anchor": anchor }, content);
  const rulers = ups.map((up, j) => [
    svg("line", { class: "ruler", x1: across(j), x2: across(j), y1: top, y2: bottom }),
    up.ticks.map((tick) => text(up.label(tick), across(j) - 5, up(tick) + 4, "end")),
    text(objectives[j].label, across(j), height - 12, "middle"),
  ]);
  const whole = { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img" };
  return svg("svg", { ...whole, "aria-label": "The front" }, svg("g", {}, lines), rulers);
}

function describe(point) {
  const rows = Object.entries(point.values).map(([name, value]) => [name, figure(value, 9)]);
  return [table(["Objective", "Value"], rows), bestPoint(point)];
}

/** The place of the line that was clicked, or else of the nearest dot within a finger's width. */
function placeAt(picture, { target, clientX, clientY }) {
  let [place, least] = [target.dataset.point, 24];
  for (const dot of picture.querySelectorAll("circle[data-point]")) {
    const { x, y, width } = dot.getBoundingClientRect();
    const distance = Math.hypot(x + width / 2 - clientX, y + width / 2 - clientY);
    if (distance < least) [place, least] = [dot.dataset.point, distance];
  }
  return place;
}

export function frontOf({ id, spec: { problem } }, errors) {
  const goals = problem.benchmark
    ? Array.from({ length: problem.objectives }, (_, k) => [`f${k + 1}`, {}])
    : Object.entries(problem.objectives);
  const objectives = goals.map(([name, { goal }]) => ({
    name,
    label: `${shortened(name, 60 / goals.length)} (${goal === "maximize" ? "max" : "min"})`,
  }));
  const picture = h("div.front", { tabindex: 0, "aria-label": "The front; arrows choose a point" });
  const [measures, title, details] = [h("div"), h("h2"), h("div.stack")];
  let [points, best, chosen, drawnAt, restUntil] = [[], null, null, null, 0];
  const placeOf = (point) =>
    points.findIndex(({ values }) => JSON.stringify(values) === JSON.stringify(point?.values));

  /** A chosen point stays in view even when the run has bettered it. */
  function mark() {
    const shown = chosen ?? best;
    for (const [kind, point] of Object.entries({ compromise: best, chosen })) {
      picture.querySelector(`.${kind}`)?.classList.remove(kind);
      const element = picture.querySelector(`[data-point="${placeOf(point)}"]`);
      element?.classList.add(kind);
      element?.parentNode.append(element);
    }
    show(title, chosen ? "Chosen point" : points.length ? "Compromise" : "Least infeasible point");
    show(details, shown ? describe(shown) : h("p.hint", {}, "No result yet."));
  }

  function choose(place) {
    chosen = points[place] ?? chosen;
    mark();
  }
  picture.addEventListener("pointerdown", (event) => choose(placeAt(picture, event)));
  picture.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) choose(placeOf(chosen ?? best) + step);
  });

  async function update(job) {
    const now = `${job.evaluations} ${job.status}`;
    const began = performance.now();
    if (now === drawnAt || (began < restUntil && !hasEnded(job))) return;
    const front = await get(`jobs/${id}/front`);
    // With six objectives the hypervolume takes the service half a second.
    restUntil = began + 5 * (performance.now() - began);
    [points, best, drawnAt] = [front.points, job.best, now];
    const draw = objectives.length === 2 ? scatter : parallel;
    show(picture, points.length ? draw(points, objectives) : h("p.hint", {}, "No feasible point."));
    const volume = points.length ? figure(front.hypervolume) : null;
    show(
      measures,
      facts([
        ["Points", count(points.length)],
        ["Hypervolume", volume],
        ["Reference", front.reference && figure(Object.values(front.reference))],
      ]),
    );
    mark();
  }

  const files = [
    download("CSV", errors, `jobs/${id}/front`, { format: "csv" }, "front.csv"),
    download("PNG", errors, `jobs/${id}/plot`, { format: "png" }, "front.png"),
  ];
  const hint = h("p.hint", {}, "Click a point to see its variables. The red one is the compromise.");
  const heading = h("div.row", {}, h("h2", {}, "Front"), files);
  const cards = [card(null, heading, picture, hint, measures), card(null, title, details)];
  return { element: h("div.halves", {}, cards), update };
}
