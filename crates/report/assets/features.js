// The views of features: their importance, their values, and their pairs.

const SHOWN = 15;
const palettes = data.columns.map(palette);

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
  // Rows share their random numbers, so their errors do not average out.
  const margins = order.map((feature) => MARGIN_ERRORS * mean(rows, (row) => output().stderr?.[feature][row] ?? 0));
  const room = Math.max(0, ...sizes.map((size) => widthOf(short(size)))) + 8;
  const x = scale([0, Math.max(0, ...sizes.map((size, at) => size + margins[at])) || 1], left, chart.width - room);
  sizes.forEach((size, at) => {
    chart.add("rect", { x: left, y: top + at * LINE + 5, width: x(size) - left, height: LINE - 10, rx: 2, class: "down" });
    const y = top + (at + 0.5) * LINE;
    if (margins[at]) chart.errorBars([[x(Math.max(0, size - margins[at])), y, x(size + margins[at]), y]]);
    chart.text(short(size), x(size + margins[at]) + 5, y, "start", "faint");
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
    const places = rows.map((row) => x(output().values[feature][row])), offsets = swarm(places);
    const colour = isNumeric(feature) ? palettes[feature].colour : () => MISSING;
    chart.dots(rows.map((row) => [places[row], top + (at + 0.5 + 0.4 * offsets[row]) * LINE, colour(row)]), 3.5);
  });
}

function valueRange(feature) {
  const ends = (row) => [-1, 1].map((side) => output().values[feature][row] + side * margin(feature, row));
  return extent([0, ...rows.flatMap(ends)]);
}

/** Categories get a line each, in the order of their mean value. */
function drawCategories(feature, colours) {
  const values = output().values[feature], groups = new Map();
  for (const row of rows) {
    const label = cellText(data.columns[feature], row) ?? "all rows";
    (groups.get(label) ?? groups.set(label, []).get(label)).push(row);
  }
  const lines = [...groups].sort((a, b) => b[1].length - a[1].length), rare = lines.splice(24);
  const centre = ([, members]) => mean(members, (row) => values[row]);
  lines.sort((a, b) => centre(b) - centre(a));
  if (rare.length) lines.push([`${rare.length} rarer categories`, rare.flatMap((line) => line[1])]);
  const chart = new Chart("dependence", 0, `Values of ${data.names[feature]} by category`);
  const top = chart.legend(colours.legend), bottom = top + lines.length * LINE;
  chart.svg.setAttribute("height", bottom + 40);
  const x = scale(valueRange(feature), chart.names(lines.map((line) => line[0]), top) + 6, chart.width - 14);
  chart.xAxis(x, top, bottom, effect());
  lines.forEach(([, members], at) => {
    const places = members.map((row) => x(values[row])), offsets = swarm(places);
    const heights = offsets.map((offset) => top + (at + 0.5 + 0.4 * offset) * LINE);
    const bar = (row, member) => [x(values[row] - margin(feature, row)), heights[member], x(values[row] + margin(feature, row)), heights[member]];
    if (output().stderr) chart.errorBars(members.map(bar), "light");
    chart.dots(members.map((row, member) => [places[member], heights[member], colours.colour(row)]), 4);
  });
}

function drawDependence() {
  const feature = byId("feature").value, colours = palettes[byId("colour").value] ?? palette(null);
  if (!data.columns[feature] || data.columns[feature].labels) return drawCategories(feature, colours);
  const values = output().values[feature], cells = data.columns[feature].cells, bottom = 300;
  const chart = new Chart("dependence", bottom + 40, `Values of ${data.names[feature]} against the feature`);
  const top = chart.legend(colours.legend), gaps = cells.includes(null);
  chart.text(effect(), 0, top + 4, "start", "faint", chart.width);
  const y = scale(valueRange(feature), bottom - 6, top + 22);
  const left = chart.yAxis(y);
  const x = scale(extent(cells), left + (gaps ? 85 : 10), chart.width - 20);
  chart.xAxis(x, bottom - 4, bottom, data.names[feature]);
  if (gaps) chart.text("missing", left + 24, bottom + 11, "middle", "faint");
  const place = (row) => (cells[row] === null ? left + 12 + ((row * 0.618034) % 1) * 24 : x(cells[row]));
  const bar = (row) => [place(row), y(values[row] - margin(feature, row)), place(row), y(values[row] + margin(feature, row))];
  if (output().stderr) chart.errorBars(rows.map(bar), "light");
  chart.dots(rows.map((row) => [place(row), y(values[row]), colours.colour(row)]), 4.5);
}

function listPairs() {
  const show = (first, second) => {
    byId("feature").value = first;
    byId("colour").value = data.columns[second] ? second : -1;
    drawDependence();
    byId("feature").focus();
  };
  const line = ([first, second, size]) => {
    const text = `${first} with ${second}: ${data.arePairsMeasured ? short(size) : `about ${short(size, 2)}`}`;
    const pair = [first, second].map((name) => data.names.indexOf(name));
    return listItem(text, pair.includes(-1) ? null : () => show(...pair));
  };
  byId("pairs").replaceChildren(...data.pairs.map(line));
  const across = data.outputs.length > 1 ? ", over all outputs" : "";
  const meaning = data.arePairsMeasured
    ? `The number is the mean size of a pair's joint effect on the ${data.unit}${across}, from interaction values.`
    : `These are judged from the values alone, so a weak pair can be missed, and a feature can stand in for one that it ` +
      `resembles. The number is the usual size of the joint effect on the ${data.unit}${across}.`;
  const none = data.arePairsMeasured ? "No two features act together." : "No pair stands out in these rows' values.";
  byId("pairs-hint").textContent = data.pairs.length ? meaning + (byId("pairs").querySelector("button") ? " Choose one to see it." : "") : none;
}
