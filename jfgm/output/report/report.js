"use strict";
// Names come from the user's files, so they reach the page through textContent alone.

const byId = (id) => document.getElementById(id);
const { names, layouts, layers } = JSON.parse(byId("data").textContent);
const PAIRS = Math.max((names.length * (names.length - 1)) / 2, 1);
const PAGE = 500;
const collator = new Intl.Collator("en", { numeric: true });

// `shown` lists the positions, within the layer, of the pairs that are now edges.
const state = { layer: null, shown: [], fdr: null, pinned: null, sort: null, rows: PAGE };
let nodeElements = [];
let edgeElements = [];

const range = (count) => Array.from({ length: count }, (_, index) => index);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const ends = (pair) => [state.layer.source[pair], state.layer.target[pair]];
const colorOf = (pair) => state.layer.legend[state.layer.kind?.[pair] ?? 0].color;

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function format(value) {
  if (typeof value !== "number") return value ?? "–";
  const size = Math.abs(value);
  if (size === 0 || (size >= 1000 && size < 1e6)) return value.toFixed(0);
  return size < 0.001 || size >= 1e6 ? value.toExponential(2) : value.toPrecision(3);
}

// The nodes that the reader has clicked or searched for, or null when there is no such choice.
function chosenNodes() {
  if (state.pinned !== null) return new Set([state.pinned]);
  const query = byId("search").value.trim().toLowerCase();
  if (!query) return null;
  return new Set(range(names.length).filter((node) => names[node].toLowerCase().includes(query)));
}

const touches = (pair, nodes) => !nodes || ends(pair).some((node) => nodes.has(node));

function describePair(pair) {
  const cells = state.layer.columns.map(({ title, values }) => `${title}: ${format(values[pair])}`);
  return [ends(pair).map((node) => names[node]).join(" – "), ...cells].join("\n");
}

function describeNode(node) {
  const others = state.shown.map(ends).filter((both) => both.includes(node))
    .map(([source, target]) => names[source === node ? target : source]);
  const listed = others.slice(0, 12).join(", ") + (others.length > 12 ? ", …" : "");
  return `${names[node]}\n${counted(others.length, "edge")}${listed && ": "}${listed}`;
}

function tip(event, text) {
  const box = byId("tooltip");
  box.hidden = !text;
  if (!text) return;
  box.textContent = text;
  box.style.left = "0";
  box.style.left = `${Math.min(event.clientX + 14, innerWidth - box.offsetWidth - 24)}px`;
  box.style.top = `${Math.min(event.clientY + 14, innerHeight - box.offsetHeight - 8)}px`;
}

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
      class: "edge",
      "data-pair": pair,
      d: `M${at(start)} ${ring ? `C${at(start, pull)} ${at(end, pull)}` : "L"} ${at(end)}`,
      stroke: colorOf(pair),
      "stroke-width": 1.5 * thinning + 4.5 * Math.sqrt(thinning) * strength,
      opacity: (faintest + (0.95 - faintest) * strength) / fading,
    });
    return [pair, element];
  });
  const most = Math.max(1, ...degrees);
  nodeElements = points.map(([x, y], node) => {
    const transform = `translate(${at([x, y])})`;
    const group = add(svg, "g", { class: "node", "data-node": node, transform });
    const size = Math.min(9, 60 / Math.sqrt(names.length)) * Math.sqrt(0.35 + degrees[node] / most);
    add(group, "circle", { r: size });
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
    pen.fillRect(0, node * cell, side, cell);
    pen.fillRect(node * cell, 0, cell, side);
  }
  pen.fillStyle = "#e6eaee";
  names.forEach((_, node) => pen.fillRect(node * cell, node * cell, cell, cell));
  for (const pair of state.shown) {
    const [row, column] = ends(pair);
    pen.fillStyle = colorOf(pair);
    pen.globalAlpha = touches(pair, nodes) ? 0.3 + 0.7 * state.layer.strength[pair] : 0.1;
    pen.fillRect(column * cell, row * cell, cell, cell);
    pen.fillRect(row * cell, column * cell, cell, cell);
  }
}

function tableColumns() {
  const named = (title, nodes) => ({ title, values: nodes.map((node) => names[node]) });
  const { source, target, columns } = state.layer;
  return [named("Source", source), named("Target", target), ...columns];
}

const alignment = (value) => (typeof value === "string" ? {} : { class: "number" });

function drawTableHead() {
  const row = byId("edges").tHead.rows[0];
  row.replaceChildren();
  tableColumns().forEach(({ title, values }, column) => {
    const cell = add(row, "th", { scope: "col", ...alignment(values[0] ?? "") });
    add(cell, "button", { type: "button" }, title);
    cell.onclick = () => {
      const sign = state.sort?.column === column ? -state.sort.sign : 1;
      state.sort = { column, sign };
      for (const other of row.cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      drawTable();
    };
  });
}

function drawTable() {
  const columns = tableColumns();
  const nodes = chosenNodes();
  const pairs = state.shown.filter((pair) => touches(pair, nodes));
  if (state.sort) {
    const { values } = columns[state.sort.column];
    const compare = typeof values[0] === "string" ? collator.compare : (a, b) => a - b;
    pairs.sort((a, b) => state.sort.sign * compare(values[a], values[b]));
  }
  const body = byId("edges").tBodies[0];
  body.replaceChildren();
  for (const pair of pairs.slice(0, state.rows)) {
    const row = add(body, "tr");
    for (const { values } of columns) add(row, "td", alignment(values[pair]), format(values[pair]));
  }
  const where = nodes ? ` at the ${counted(nodes.size, "selected node")}` : "";
  const cut = pairs.length > state.rows ? `The first ${state.rows} of ` : "";
  byId("rows").textContent = `${cut}${counted(pairs.length, "edge")}${where}. Click a heading to sort.`;
  byId("more").hidden = !cut;
}

function draw() {
  const { shown, layer, fdr } = state;
  const fitted = shown.length === layer.fitted && shown.every((pair, index) => pair === index);
  const level = fdr === null ? "" : `FDR ${fdr}: `;
  const density = `${((100 * shown.length) / PAIRS).toFixed(1)}%`;
  const remark = layer.adjustable && fitted ? " (as fitted)" : "";
  byId("status").textContent = `${level}${counted(shown.length, "edge")}, density ${density}${remark}`;
  byId("reset").disabled = fitted;
  drawNetwork();
  drawMatrix();
  drawTable();
}

// The density slider is quadratic, which gives the sparse end most of its length.
function placeSlider() {
  const slider = byId("slider");
  const { levels, source, fdr } = state.layer;
  if (byId("mode").value === "fdr") {
    slider.max = levels.length - 1;
    slider.value = levels.findLastIndex((level) => level <= (fdr ?? 0.05));
  } else {
    slider.max = Math.min(400, 2 * source.length);
    slider.value = Math.round(slider.max * Math.sqrt(state.shown.length / (source.length || 1)));
  }
}

function slide() {
  const { valueAsNumber: value, max } = byId("slider");
  const { levels, firstLevel, source } = state.layer;
  state.fdr = byId("mode").value === "fdr" ? levels[value] : null;
  state.shown = state.fdr === null
    ? range(Math.round(source.length * (value / (Number(max) || 1)) ** 2))
    : range(source.length).filter((pair) => firstLevel[pair] <= value);
  draw();
}

function reset() {
  state.shown = range(state.layer.fitted);
  state.fdr = state.layer.fdr ?? null;
  byId("mode").value = state.fdr === null ? "density" : "fdr";
  placeSlider();
  draw();
}

function showLayer() {
  const layer = layers[byId("layer").selectedIndex];
  Object.assign(state, { layer, sort: null, rows: PAGE });
  byId("threshold").hidden = !layer.adjustable;
  byId("mode").options[1].disabled = !layer.levels;
  byId("legend").replaceChildren();
  for (const { label, color } of layer.legend) {
    if (label) add(byId("legend"), "span", {}, label).style.borderColor = color;
  }
  drawTableHead();
  reset();
}

function nodeUnder(event) {
  const group = event.target.closest(".node");
  return group && Number(group.dataset.node);
}

byId("network").onmousemove = (event) => {
  const node = nodeUnder(event);
  const pair = event.target.dataset.pair;
  tip(event, node !== null ? describeNode(node) : pair && describePair(Number(pair)));
};
byId("network").onmouseover = (event) => {
  const node = nodeUnder(event);
  highlight(node === null ? chosenNodes() : new Set([node]));
};
byId("network").onclick = (event) => {
  const node = nodeUnder(event);
  if (node === null && state.pinned === null) return;
  state.pinned = node === state.pinned ? null : node;
  byId("search").value = names[state.pinned] ?? "";
  draw();
};
byId("matrix").onmousemove = (event) => {
  const index = (share) => Math.max(0, Math.min(names.length - 1, Math.floor(share * names.length)));
  const row = index(event.offsetY / event.target.clientHeight);
  const column = index(event.offsetX / event.target.clientWidth);
  const pair = state.shown.find((each) => `${ends(each)}` === `${[row, column].sort((a, b) => a - b)}`);
  const absent = row === column ? names[row] : `${names[row]} – ${names[column]}\nno edge`;
  tip(event, pair === undefined ? absent : describePair(pair));
};
byId("network").onmouseleave = byId("matrix").onmouseleave = (event) => {
  tip(event, "");
  highlight(chosenNodes());
};
byId("search").oninput = () => {
  state.pinned = null;
  draw();
};
byId("mode").onchange = () => {
  placeSlider();
  if (byId("mode").value === "fdr") return slide();
  state.fdr = null;
  draw();
};
byId("more").onclick = () => {
  state.rows += 4 * PAGE;
  drawTable();
};
byId("slider").oninput = slide;
byId("reset").onclick = reset;
byId("layer").onchange = showLayer;
byId("layout").onchange = drawNetwork;

for (const { label } of layers) add(byId("layer"), "option", {}, label);
for (const { label } of layouts) add(byId("layout"), "option", {}, label);
byId("layer-control").hidden = layers.length === 1;
showLayer();
