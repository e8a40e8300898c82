// The page's five views, and its controls.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const SHOWN = 15, STEPS = 11, LISTED = 300;
const rows = [...data.ids.keys()], features = [...data.names.keys()];
const palettes = data.columns.map(palette);
const output = () => data.outputs[byId("output").value];
const effect = () => `effect on ${data.unit}${output().name === null ? "" : ` (${output().name})`}`;

function cellText(feature, row) {
  const column = data.columns[feature], cell = column?.cells[row];
  return !column ? null : cell === null ? "missing" : column.labels ? column.labels[cell] : String(cell);
}

function ranked() {
  const order = [...features].sort((a, b) => output().importance[b] - output().importance[a]);
  return byId("all").checked ? order : order.slice(0, SHOWN);
}

function drawImportance() {
  const order = ranked(), sizes = order.map((feature) => output().importance[feature]), top = 22;
  const summary = order.map((feature, at) => `${data.names[feature]} ${short(sizes[at])}`).join(", ");
  const chart = new Chart("importance", top + order.length * LINE + 4, `Mean absolute value: ${summary}`);
  chart.text(`mean absolute ${effect()}`, 0, 8, "start", "faint", chart.width);
  const left = chart.names(order.map((feature) => data.names[feature]), top);
  const x = scale([0, sizes[0] || 1], left, chart.width - 58);
  sizes.forEach((size, at) => {
    chart.add("rect", { x: left, y: top + at * LINE + 5, width: x(size) - left, height: LINE - 10, rx: 2, class: "down" });
    chart.text(short(size), x(size) + 5, top + (at + 0.5) * LINE, "start", "faint");
  });
}

function drawBeeswarm() {
  const order = ranked(), top = 22, bottom = top + order.length * LINE;
  const chart = new Chart("beeswarm", bottom + 40, "Each row's value for each feature");
  const isNumeric = (feature) => data.columns[feature] && !data.columns[feature].labels;
  chart.legend([["low to high", RAMP], ["category or missing", [MISSING]]]);
  const left = chart.names(order.map((feature) => data.names[feature]), top);
  const x = scale(extent([0, ...order.flatMap((feature) => extent(output().values[feature]))]), left + 6, chart.width - 14);
  chart.xAxis(x, top, bottom, effect());
  order.forEach((feature, at) => {
    const places = output().values[feature].map(x), offsets = swarm(places);
    const colour = isNumeric(feature) ? palettes[feature].colour : () => MISSING;
    chart.dots(rows.map((row) => [places[row], top + (at + 0.5 + 0.4 * offsets[row]) * LINE, colour(row)]), 3.5);
  });
}

/** Categories get a line each, in the order of their mean value. */
function drawCategories(feature, colours) {
  const values = output().values[feature], groups = new Map();
  for (const row of rows) {
    const label = cellText(feature, row) ?? "all rows";
    (groups.get(label) ?? groups.set(label, []).get(label)).push(row);
  }
  const lines = [...groups].sort((a, b) => b[1].length - a[1].length), rare = lines.splice(24);
  const mean = ([, members]) => members.reduce((sum, row) => sum + values[row], 0) / members.length;
  lines.sort((a, b) => mean(b) - mean(a));
  if (rare.length) lines.push([`${rare.length} rarer categories`, rare.flatMap((line) => line[1])]);
  const chart = new Chart("dependence", 0, `Values of ${data.names[feature]} by category`);
  const top = chart.legend(colours.legend), bottom = top + lines.length * LINE;
  chart.svg.setAttribute("height", bottom + 40);
  const x = scale(extent([0, ...values]), chart.names(lines.map((line) => line[0]), top) + 6, chart.width - 14);
  chart.xAxis(x, top, bottom, effect());
  lines.forEach(([, members], at) => {
    const places = members.map((row) => x(values[row])), offsets = swarm(places);
    chart.dots(members.map((row, k) => [places[k], top + (at + 0.5 + 0.4 * offsets[k]) * LINE, colours.colour(row)]), 4);
  });
}

function drawDependence() {
  const feature = byId("feature").value, colours = palettes[byId("colour").value] ?? palette(null);
  if (!data.columns[feature] || data.columns[feature].labels) return drawCategories(feature, colours);
  const values = output().values[feature], cells = data.columns[feature].cells, bottom = 300;
  const chart = new Chart("dependence", bottom + 40, `Values of ${data.names[feature]} against the feature`);
  const top = chart.legend(colours.legend), gaps = cells.includes(null);
  chart.text(effect(), 0, top + 4, "start", "faint", chart.width);
  const x = scale(extent(cells), gaps ? 125 : 62, chart.width - 20), y = scale(extent([0, ...values]), bottom - 6, top + 22);
  for (const tick of y.ticks(35)) {
    chart.line(52, y(tick), chart.width, y(tick), tick === 0 ? "strong" : "");
    chart.text(String(tick), 46, y(tick), "end", "faint");
  }
  chart.xAxis(x, bottom - 4, bottom, data.names[feature]);
  if (gaps) chart.text("missing", 76, bottom + 11, "middle", "faint");
  const place = (row) => (cells[row] === null ? 64 + ((row * 0.618034) % 1) * 24 : x(cells[row]));
  chart.dots(rows.map((row) => [place(row), y(values[row]), colours.colour(row)]), 4.5);
}

function strongest(row) {
  return [...features].sort((a, b) => Math.abs(output().values[b][row]) - Math.abs(output().values[a][row]));
}

function fact(feature, row) {
  return data.names[feature] + (data.columns[feature] ? ` = ${cellText(feature, row)}` : "");
}

function drawWaterfall() {
  if (byId("rows").value === "") {
    byId("row-title").textContent = "No row matches";
    return byId("waterfall").replaceChildren();
  }
  const row = Number(byId("rows").value), { values, stderr, hidden, base, prediction } = output();
  const order = strongest(row), rest = order.splice(byId("all").checked ? order.length : STEPS);
  const steps = order.map((feature) => [fact(feature, row), values[feature][row], stderr?.[feature][row]]);
  if (rest.length + data.hiddenFeatures) {
    const sum = rest.reduce((total, feature) => total + values[feature][row], hidden?.[row] ?? 0);
    steps.push([`${rest.length + data.hiddenFeatures} more`, sum]);
  }
  let level = base[row];
  const spans = steps.map(([, value]) => (data.additive ? [level, (level += value)] : [0, value]));
  byId("row-title").textContent = `Row ${data.ids[row]}: from ${short(base[row])} to ${short(prediction[row])}`;
  const top = 20, bottom = top + steps.length * LINE;
  const chart = new Chart("waterfall", bottom + 58, steps.map(([name, value]) => `${name}: ${signed(value)}`).join(", "));
  const x = scale(extent(spans.flat()), chart.names(steps.map((step) => step[0]), top) + 4, chart.width - (stderr ? 105 : 60));
  chart.xAxis(x, top, bottom + 18, data.additive ? data.unit : effect());
  spans.forEach(([from, to], at) => {
    const [, value, error] = steps[at], y = top + at * LINE, left = Math.min(x(from), x(to)), right = Math.max(x(from), x(to));
    if (data.additive) chart.line(x(to), y + 5, x(to), y + LINE + (at + 1 < spans.length ? 5 : 0), "strong");
    chart.add("rect", { x: left, y: y + 5, width: Math.max(right - left, 1), height: LINE - 10, class: value < 0 ? "down" : "up" });
    chart.text(signed(value) + (error ? ` ±${short(error)}` : ""), right + 5, y + LINE / 2, "start", "faint");
  });
  if (!data.additive) return;
  chart.text(`base ${short(base[row])}`, x(base[row]), 10, "middle");
  chart.text(`prediction ${short(prediction[row])}`, x(level), bottom + 9, "middle");
}

function listRows() {
  const query = byId("search").value.trim().toLowerCase(), [name, wanted] = query.split(/\s*=\s*/, 2);
  const named = wanted === undefined ? [] : features.filter((feature) => data.names[feature].toLowerCase() === name);
  const matches = (row) =>
    named.length
      ? named.some((feature) => cellText(feature, row)?.toLowerCase().startsWith(wanted))
      : data.ids[row].toLowerCase().includes(query) || features.some((feature) => cellText(feature, row)?.toLowerCase() === query);
  const { prediction } = output(), chosen = byId("rows").value, isExact = (row) => data.ids[row].toLowerCase() === query;
  const found = rows.filter(matches).sort((a, b) => isExact(b) - isExact(a) || byId("order").value * (prediction[a] - prediction[b]));
  const label = (row) => [data.ids[row], short(prediction[row]), ...strongest(row).slice(0, 1).map((feature) => fact(feature, row))];
  byId("rows").replaceChildren(...found.slice(0, LISTED).map((row) => new Option(label(row).join("  ·  "), row)));
  byId("rows").value = chosen;
  if (byId("rows").value === "") byId("rows").selectedIndex = 0;
  const cut = found.length > LISTED ? `; the first ${LISTED} are listed` : "";
  byId("found").textContent = `${found.length} of ${rows.length} rows${cut}. Each shows its prediction and strongest feature.`;
  drawWaterfall();
}

function drawAll() {
  drawImportance();
  if (!rows.length || !features.length) return;
  // A text is one row, so the views that compare rows have nothing to show.
  const isText = byId("passage") !== null;
  for (const section of document.querySelectorAll(".scripted")) section.hidden = isText && section.matches(".of-rows");
  for (const block of document.querySelectorAll("[data-output]")) block.hidden = block.dataset.output !== byId("output").value;
  if (!isText) {
    drawBeeswarm();
    drawDependence();
  }
  listRows();
}

const choices = (names) => names.map((name, at) => new Option(name, at));
byId("output").append(...choices(data.outputs.map(({ name }) => name ?? "")));
byId("output").value = data.firstOutput;
byId("feature").append(...choices(data.names));
byId("colour").append(new Option("nothing", -1), ...choices(data.names).filter((_, at) => data.columns[at]));
byId("output-control").hidden = data.outputs.length < 2;
byId("all-control").hidden = features.length <= STEPS;
for (const [ids, draw] of [[["output", "all"], drawAll], [["feature", "colour"], drawDependence], [["rows"], drawWaterfall]]) {
  for (const id of ids) byId(id).addEventListener("change", draw);
}
for (const id of ["search", "order"]) {
  byId(id).addEventListener("input", () => {
    byId("rows").value = "";
    listRows();
  });
}
let drawnWidth = innerWidth;
addEventListener("resize", () => drawnWidth !== (drawnWidth = innerWidth) && drawAll());
drawAll();
