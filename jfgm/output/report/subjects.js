"use strict";
// The subjects' values at the picked pair. The state and the helpers are those of report.js.

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const extent = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

function unpacked({ least, step, steps }) {
  const bytes = atob(steps);
  return range(bytes.length / 2).map((i) => least + step * (bytes.charCodeAt(2 * i) + 256 * bytes.charCodeAt(2 * i + 1)));
}

// A map from values to pixels, with a margin at both ends, and round values to mark.
function axis([low, high], from, to) {
  const span = high - low || Math.abs(high) || 1;
  const power = 10 ** Math.floor(Math.log10(span / 6));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= span / 6);
  const first = Math.ceil(low / step);
  return {
    at: (value) => from + ((to - from) * (value - low + 0.05 * span)) / (1.1 * span),
    ticks: range(Math.floor(high / step) - first + 1).map((i) => Number(((first + i) * step).toPrecision(12))),
  };
}

// Each level's mean, or the least-squares line, as segments [x1, y1, x2, y2].
function trend(values) {
  const { x, levels } = subjects;
  if (levels.length) {
    return levels.map((_, level) => {
      const middle = mean(values.filter((_, row) => Math.round(x[row]) === level));
      return [level - 0.3, middle, level + 0.3, middle];
    });
  }
  const [centre, middle] = [mean(x), mean(values)];
  const slope = mean(x.map((v, row) => (v - centre) * values[row])) / mean(x.map((v) => (v - centre) ** 2));
  return [extent(x).flatMap((end) => [end, middle + slope * (end - centre)])];
}

function pairNote() {
  const { source, target, columns } = layers.find(({ noun, total }) => noun === "pair" && total === state.layer.total);
  const pair = source.findIndex((node, index) => `${[node, target[index]]}` === `${state.picked}`);
  const wanted = columns.filter(({ title }) => pair >= 0 && title !== "Weight");
  return wanted.map(({ title, values }) => `${title}: ${format(values[pair])}. `).join("");
}

function drawSubjects() {
  const svg = byId("scatter");
  const { pairs, measure } = state.layer.total ? totalSubjects : subjects;
  const versions = pairs[state.picked];
  svg.replaceChildren();
  byId("pair").textContent = state.picked.map((node) => names[node]).join(" – ");
  byId("adjust").hidden = versions?.length !== 2;
  byId("pair-note").textContent = pairNote() + (versions
    ? "Each point is a subject. Click an edge, a cell or a row for another pair."
    : `The report holds the subjects' values at only ${Object.keys(pairs).length} pairs, and not at this one.`);
  if (!versions) return;
  const { x, levels, ids, joined, variable } = subjects;
  const values = unpacked(versions.at(byId("adjusted").checked ? -1 : 0));
  const across = axis(levels.length ? [-0.4, levels.length - 0.6] : extent(x), 66, 495);
  const up = axis(extent(values), 315, 5);
  for (const tick of up.ticks) {
    add(svg, "line", { class: "grid", x1: 66, x2: 495, y1: up.at(tick), y2: up.at(tick) });
    add(svg, "text", { x: 60, y: up.at(tick), dy: "0.35em", "text-anchor": "end" }, `${tick}`);
  }
  for (const tick of levels.length ? range(levels.length) : across.ticks) {
    add(svg, "text", { x: across.at(tick), y: 335, "text-anchor": "middle" }, levels[tick] ?? `${tick}`);
  }
  add(svg, "text", { x: 280, y: 355, "text-anchor": "middle" }, variable);
  add(svg, "text", { transform: "translate(14,160) rotate(-90)", "text-anchor": "middle" }, measure);
  for (const rows of joined) {
    add(svg, "polyline", { class: "joined", points: rows.map((row) => `${across.at(x[row])},${up.at(values[row])}`).join(" ") });
  }
  values.forEach((value, row) => {
    const point = add(svg, "circle", { cx: across.at(x[row]), cy: up.at(value), r: values.length > 500 ? 2 : 3.5 });
    add(point, "title", {}, `${ids[row]}: ${format(value)}`);
  });
  for (const [x1, y1, x2, y2] of trend(values)) {
    add(svg, "line", { class: "trend", x1: across.at(x1), y1: up.at(y1), x2: across.at(x2), y2: up.at(y2) });
  }
}
