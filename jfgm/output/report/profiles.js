// The picked edge's profiles. The state and the helpers are those of report.js and subjects.js.

function drawProfile({ over, grid }, { curves, q, signed }) {
  const [values, low, high] = curves.map((curve) => curve.map((value) => value / 1000));
  const figure = add(byId("profile-panels"), "figure", { "data-over": over });
  const svg = figure.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  svg.setAttribute("viewBox", "0 0 500 240");
  svg.setAttribute("role", "img");
  svg.setAttribute("aria-label", `The edge's partial correlation over ${over}`);
  const across = axis(extent(grid), 66, 495);
  const up = axis(extent([0, ...low, ...high]), 195, 5);
  const points = (curve) => curve.map((value, at) => `${across.at(grid[at])},${up.at(value)}`);
  for (const tick of up.ticks) {
    add(svg, "line", { class: tick ? "grid" : "zero", x1: 66, x2: 495, y1: up.at(tick), y2: up.at(tick) });
    add(svg, "text", { x: 60, y: up.at(tick), dy: "0.35em", "text-anchor": "end" }, `${tick}`);
  }
  for (const tick of across.ticks) add(svg, "text", { x: across.at(tick), y: 215, "text-anchor": "middle" }, `${tick}`);
  add(svg, "text", { x: 280, y: 236, "text-anchor": "middle" }, over === "time" ? "Time" : "Frequency (cycles per unit of time)");
  add(svg, "text", { transform: "translate(14,100) rotate(-90)", "text-anchor": "middle" }, signed ? "Partial correlation" : "Size");
  add(svg, "polygon", { class: "band", points: [...points(low), ...points(high).reverse()].join(" ") });
  add(svg, "polyline", { class: "profile", points: points(values).join(" ") });
  const peak = values.reduce((best, value, at) => (Math.abs(value) > Math.abs(values[best]) ? at : best), 0);
  const verdict = q <= 0.05
    ? `It varies over ${over} (q = ${q}), and is strongest near ${format(grid[peak])}.`
    : `No variation over ${over} is shown (q = ${q}).`;
  add(figure, "figcaption", { class: "hint" }, verdict + (signed ? "" : " The link has a delay, and so no sign."));
}

function drawProfiles() {
  byId("profile-panels").replaceChildren();
  byId("pair").textContent = state.picked.map((node) => names[node]).join(" – ");
  const held = profiles.filter(({ pairs }) => pairs[state.picked]);
  for (const panel of held) drawProfile(panel, panel.pairs[state.picked]);
  byId("pair-note").textContent = held.length
    ? "The bands are 95% intervals. Click an edge, a cell or a row for another pair."
    : `The report holds the profiles of only the ${Object.keys(profiles[0].pairs).length} heaviest fitted edges.`;
}
