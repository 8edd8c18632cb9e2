// Names come from the user's files, so they reach the page through textContent alone.

const byId = (id) => document.getElementById(id);
const { names, layouts, layers, firstLayer, networks, subjects, totalSubjects, profiles } =
  JSON.parse(byId("data").textContent);
// What is drawn for the pair that the reader picks, if anything is.
const drawPicked = subjects ? drawSubjects : profiles && drawProfiles;
const PAIRS = Math.max((names.length * (names.length - 1)) / 2, 1);
const PAGE = 500;
const collator = new Intl.Collator("en", { numeric: true });

// `shown` lists the positions, within the layer, of the pairs that are now edges.
// `picked` is the two nodes of the pair whose subjects or profiles are drawn.
const state = { layer: null, shown: [], fdr: null, pinned: null, picked: null, sort: null, rows: PAGE };
let nodeElements = [];
let edgeElements = [];

const range = (count) => Array.from({ length: count }, (_, index) => index);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const ends = (pair) => [state.layer.source[pair], state.layer.target[pair]];
const colorOf = (pair) => state.layer.legend[state.layer.kind?.[pair] ?? 0].color;
const isPicked = (pair) => `${ends(pair)}` === `${state.picked}`;

// The nodes along the matrix, and each node's place there.
const order = range(names.length).sort((a, b) => (networks ? networks.of[a] - networks.of[b] : 0));
const place = range(names.length).sort((a, b) => order[a] - order[b]);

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
  const network = networks ? ` (${networks.legend[networks.of[node]].label})` : "";
  return `${names[node]}${network}\n${counted(others.length, state.layer.noun)}${listed && ": "}${listed}`;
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
    const row = add(body, "tr", { "data-pair": pair, class: isPicked(pair) ? "picked" : "" });
    if (drawPicked) row.tabIndex = 0;
    for (const { values } of columns) add(row, "td", alignment(values[pair]), format(values[pair]));
  }
  const where = nodes ? ` at the ${counted(nodes.size, "selected node")}` : "";
  const cut = pairs.length > state.rows ? `The first ${state.rows} of ` : "";
  const none = !state.shown.length && state.layer.noun === "pair";
  const advice = none ? "“Show” also lists the leading pairs, significant or not." : "Click a heading to sort.";
  byId("rows").textContent = `${cut}${counted(pairs.length, state.layer.noun)}${where}. ${advice}`;
  byId("more").hidden = !cut;
}

function showLegend(id, entries) {
  for (const { label, color } of entries) {
    if (label) add(byId(id), "span", {}, label).style.borderColor = color;
  }
}

function draw() {
  const { shown, layer, fdr } = state;
  const fitted = shown.length === layer.fitted && shown.every((pair, index) => pair === index);
  const level = fdr === null ? "" : `FDR ${fdr}: `;
  const density = `${((100 * shown.length) / PAIRS).toFixed(1)}%`;
  const remark = layer.adjustable && fitted ? " (as fitted)" : "";
  byId("status").textContent = `${level}${counted(shown.length, layer.noun)}, density ${density}${remark}`;
  byId("reset").disabled = fitted;
  byId("legend").replaceChildren();
  const kinds = new Set(shown.map((pair) => layer.kind?.[pair] ?? 0));
  showLegend("legend", layer.legend.filter((_, kind) => kinds.has(kind)));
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
  byId("table-title").textContent = layer.noun === "pair" ? "Pairs" : "Edges";
  drawTableHead();
  reset();
  if (totalSubjects) drawSubjects();
}

function pick(nodes) {
  state.picked = nodes;
  for (const element of document.querySelectorAll(".edge, #edges tbody tr")) {
    element.classList.toggle("picked", isPicked(Number(element.dataset.pair)));
  }
  drawPicked();
  byId("pair").parentElement.scrollIntoView({ block: "nearest" });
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
  if (drawPicked && event.target.dataset.pair) return pick(ends(Number(event.target.dataset.pair)));
  if (node === null && state.pinned === null) return;
  state.pinned = node === state.pinned ? null : node;
  byId("search").value = names[state.pinned] ?? "";
  draw();
};
function cellUnder(event) {
  const at = (share) => order[Math.max(0, Math.min(names.length - 1, Math.floor(share * names.length)))];
  return [at(event.offsetY / event.target.clientHeight), at(event.offsetX / event.target.clientWidth)];
}

byId("matrix").onclick = (event) => {
  const [row, column] = cellUnder(event).sort((a, b) => a - b);
  if (drawPicked && row !== column) pick([row, column]);
};
byId("edges").tBodies[0].onclick = byId("edges").tBodies[0].onkeydown = (event) => {
  const row = event.target.closest("tr");
  if (drawPicked && row && [undefined, "Enter"].includes(event.key)) pick(ends(Number(row.dataset.pair)));
};
byId("matrix").onmousemove = (event) => {
  const [row, column] = cellUnder(event);
  const pair = state.shown.find((each) => `${ends(each)}` === `${[row, column].sort((a, b) => a - b)}`);
  const absent = row === column ? names[row] : `${names[row]} – ${names[column]}\n${state.layer.noun === "edge" ? "no edge" : "not selected"}`;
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
showLegend("networks", networks?.legend ?? []);
if (subjects) byId("adjusted").onchange = drawSubjects;
byId("layer").selectedIndex = firstLayer;
if (drawPicked) state.picked = (layers[firstLayer].total ? totalSubjects : subjects ?? profiles[0]).first;
showLayer();
if (drawPicked) drawPicked();
