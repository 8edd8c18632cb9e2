// The network and the matrix. The state and the helpers are those of report.js.

function drawNetwork() {
  const svg = byId("network");
  const { points, ring, rim, sides } = layouts[byId("layout").selectedIndex];
  const labels = names.map((name) => (name.length > 32 ? `${name.slice(0, 16)}…${name.slice(-15)}` : name));
  const length = 0.6 * Math.max(...labels.map((label) => label.length)) + 1;
  const fitting = Math.min(22, 480 / ((1.15 * names.length) / (2 * Math.PI) + length), 200 / length);
  const crowded = ring ? fitting < 6 : names.length > 40;
  const font = ring && !crowded ? fitting : 15;
  const radius = ring ? 485 - Math.min(font * length, 200) : 440;
  const at = ([x, y], pull = 1) => `${x * radius * pull},${-y * radius * pull}`;
  svg.replaceChildren();
  svg.classList.toggle("crowded", crowded);
  if (rim) {
    add(svg, "polygon", { class: "rim", points: rim.map((point) => at(point)).join(" ") });
    sides.forEach((side, right) => add(svg, "text", { class: "side", x: right ? 400 : -420, y: -400 }, side));
  }
  const degrees = names.map(() => 0);
  const thinning = Math.max(0.25, Math.min(1, Math.sqrt(200 / state.shown.length)));
  const faintest = 0.5 * thinning ** 3;
  // Thousands of equally heavy edges would otherwise merge into a solid patch.
  const fading = Math.max(1, state.shown.reduce((sum, pair) => sum + state.layer.strength[pair] ** 2, 0) / 250);
  edgeElements = [...state.shown].reverse().map((pair) => {
    const [start, end] = ends(pair).map((node) => (degrees[node]++, points[node]));
    const pull = 0.88 - 0.36 * Math.hypot(start[0] - end[0], start[1] - end[1]);
    const strength = state.layer.strength[pair];
    const element = add(svg, "path", {
      class: isPicked(pair) ? "edge picked" : "edge",
      "data-pair": pair,
      d: `M${at(start)} ${ring ? `C${at(start, pull)} ${at(end, pull)}` : "L"} ${at(end)}`,
      stroke: colorOf(pair),
      "stroke-width": 1.5 * thinning + 4.5 * Math.sqrt(thinning) * strength,
      opacity: (faintest + (0.95 - faintest) * strength) / fading,
    });
    return [pair, element];
  });
  // An edge is too thin to click, so a wider one lies unseen over it.
  if (drawPicked && edgeElements.length <= 1000) {
    for (const [pair, edge] of edgeElements) add(svg, "path", { class: "hit", "data-pair": pair, d: edge.getAttribute("d") });
  }
  const most = Math.max(1, ...degrees);
  nodeElements = points.map(([x, y], node) => {
    const transform = `translate(${at([x, y])})`;
    const group = add(svg, "g", { class: "node", "data-node": node, transform });
    const size = Math.min(9, 60 / Math.sqrt(names.length)) * Math.sqrt(0.35 + degrees[node] / most);
    add(group, "circle", { r: size, ...(networks && { fill: networks.legend[networks.of[node]].color }) });
    const turn = (-Math.atan2(y, x) * 180) / Math.PI + (x < 0 ? 180 : 0);
    const placing = ring
      ? { transform: `rotate(${turn})`, x: x < 0 ? -13 : 13, dy: "0.35em", "text-anchor": x < 0 ? "end" : "start" }
      : { y: -12, "text-anchor": "middle" };
    add(group, "text", { "font-size": font, ...placing }, labels[node]);
    return group;
  });
  highlight(chosenNodes());
}

function highlight(nodes) {
  const near = new Set();
  byId("network").classList.toggle("focused", nodes !== null);
  for (const [pair, element] of edgeElements) {
    const lit = nodes !== null && touches(pair, nodes);
    element.classList.toggle("near", lit);
    if (lit) ends(pair).forEach((node) => near.add(node));
  }
  nodeElements.forEach((element, node) => {
    element.classList.toggle("chosen", nodes?.has(node) ?? false);
    element.classList.toggle("near", near.has(node));
  });
}

function drawMatrix() {
  const canvas = byId("matrix");
  const cell = Math.ceil(1000 / names.length);
  const side = (canvas.width = canvas.height = cell * names.length);
  const pen = canvas.getContext("2d");
  const nodes = chosenNodes();
  pen.fillStyle = "#fdeee0";
  for (const node of nodes ?? []) {
    pen.fillRect(0, place[node] * cell, side, cell);
    pen.fillRect(place[node] * cell, 0, cell, side);
  }
  pen.fillStyle = "#e6eaee";
  names.forEach((_, node) => pen.fillRect(node * cell, node * cell, cell, cell));
  pen.fillStyle = "#aab2bb";
  order.forEach((node, index) => {
    if (!networks || !index || networks.of[node] === networks.of[order[index - 1]]) return;
    pen.fillRect(0, index * cell - 1, side, 2);
    pen.fillRect(index * cell - 1, 0, 2, side);
  });
  for (const pair of state.shown) {
    const [row, column] = ends(pair).map((node) => place[node]);
    pen.fillStyle = colorOf(pair);
    pen.globalAlpha = touches(pair, nodes) ? 0.3 + 0.7 * state.layer.strength[pair] : 0.1;
    pen.fillRect(column * cell, row * cell, cell, cell);
    pen.fillRect(row * cell, column * cell, cell, cell);
  }
}
