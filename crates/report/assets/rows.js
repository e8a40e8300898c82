// The views of single rows: their list, the worst of them, and one row's waterfall.

const STEPS = 11;
const LISTED = 300;
const NARROW = 450;

function strongest(row) {
  return [...features].sort((a, b) => Math.abs(output().values[b][row]) - Math.abs(output().values[a][row]));
}

function fact(feature, row) {
  const column = data.columns[feature];
  return data.names[feature] + (!column ? "" : column.cells[row] === null ? " is missing" : ` = ${cellText(column, row)}`);
}

/** An output, with the digits that show a move of `step`, and with the probability or the prediction that it stands for. */
function outputText(value, step) {
  return level(value, step) + (areLogOdds ? ` (${percent(probabilityOf(value))})` : areLogs ? ` (${short(Math.exp(value), 4)})` : "");
}

/** Each is a name, a value and a margin. */
function stepsOf(row) {
  const { values, hidden, unselected } = output();
  const order = strongest(row);
  const rest = order.splice(byId("all").checked ? order.length : STEPS);
  const steps = order.map((feature) => [fact(feature, row), values[feature][row], margin(feature, row)]);
  if (rest.length + data.hiddenFeatures) {
    const sum = rest.reduce((total, feature) => total + values[feature][row], hidden?.[row] ?? 0);
    steps.push([`${rest.length + data.hiddenFeatures} more`, sum, 0]);
  }
  return unselected ? [...steps, ["features not selected", unselected[row], 0]] : steps;
}

function drawWaterfall() {
  byId("row-facts").textContent = "";
  if (byId("rows").value === "") {
    byId("row-title").textContent = "No row matches";
    return byId("waterfall").replaceChildren();
  }
  const row = Number(byId("rows").value);
  const base = output().base[row];
  const prediction = output().prediction[row];
  const steps = stepsOf(row);
  const largest = Math.max(...steps.map((step) => Math.abs(step[1])));
  const move = Math.min(largest, Math.max(Math.abs(prediction - base), largest / 100));
  const [first, last] = [base, prediction].map((end) => outputText(end, move));
  byId("row-title").textContent = `Row ${data.ids[row]}: ${data.outputs.length > 1 ? `for ${output().name}, ` : ""}from ${first} to ${last}`;
  byId("row-facts").textContent = data.extras.map(([name, column]) => `${name}: ${cellText(column, row)}`).join("; ");
  let reached = base;
  const spans = steps.map(([, value]) => (data.additive ? [reached, (reached += value)] : [0, value]));
  const texts = steps.map(([, value, error]) => signed(value) + (error ? ` ±${short(error, 2)}` : ""));
  const hasProbabilities = areLogOdds && data.additive;
  const top = hasProbabilities ? 42 : 20;
  const bottom = top + steps.length * LINE;
  const chart = new Chart("waterfall", bottom + 58, steps.map(([name], at) => `${name}: ${texts[at]}`).join(", "));
  const reach = spans.flatMap(([from, to], at) => [from, to - steps[at][2], to + steps[at][2]]);
  // A narrow page needs the room for the bars, which show the margins too.
  const written = chart.width < NARROW ? steps.map(([, value]) => signed(value)) : texts;
  const x = scale(extent(reach), chart.names(steps.map((step) => step[0]), top) + 4, chart.width - Math.max(...written.map(widthOf)) - 6);
  chart.xAxis(x, top, bottom + 18, data.additive ? data.unit : effect());
  if (hasProbabilities) chart.probabilityAxis(x, 20);
  spans.forEach(([from, to], at) => {
    const [, value, error] = steps[at];
    const y = top + at * LINE;
    if (data.additive) chart.line(x(to), y + 5, x(to), y + LINE + (at + 1 < spans.length ? 5 : 0), "strong");
    const width = Math.max(Math.abs(x(to) - x(from)), 1);
    chart.add("rect", { x: Math.min(x(from), x(to)), y: y + 5, width, height: LINE - 10, class: value < 0 ? "down" : "up" });
    if (error) chart.errorBars([[x(to - error), y + LINE / 2, x(to + error), y + LINE / 2]]);
    chart.text(written[at], Math.max(x(from), x(to + error)) + 5, y + LINE / 2, "start", "faint");
  });
  if (!data.additive) return;
  chart.text(`base ${first}`, x(base), top - 10, "middle");
  chart.text(`prediction ${last}`, x(prediction), bottom + 9, "middle");
}

function listRows(chosen = byId("rows").value) {
  const query = folded(byId("search").value);
  const test = searchFor(query);
  const { prediction } = output();
  const isExact = (row) => folded(data.ids[row]) === query;
  const matches = rows.filter(test ?? (() => false));
  matches.sort((a, b) => isExact(b) - isExact(a) || byId("order").value * (prediction[a] - prediction[b]));
  const [low, high] = extent(prediction);
  const label = (row) => [data.ids[row], outputText(prediction[row], high - low), fact(strongest(row)[0], row)];
  const listed = matches.slice(0, LISTED);
  if (chosen !== "" && !listed.includes(Number(chosen))) listed.unshift(Number(chosen));
  byId("rows").replaceChildren(...listed.map((row) => new Option(label(row).join("  ·  "), row)));
  byId("rows").value = chosen;
  if (byId("rows").value === "") byId("rows").selectedIndex = 0;
  const cut = matches.length > LISTED ? `; the first ${LISTED} are listed` : "";
  byId("found").textContent = test
    ? `${matches.length} of ${rows.length} rows${cut}. Each shows its prediction and strongest feature.`
    : "That is no condition yet. Write a column's whole name, then =, !=, < or >, and a cell of its kind. Join conditions by commas.";
  drawWaterfall();
}

function listWorst() {
  const show = (row, explaining) => {
    byId("search").value = "";
    byId("output").value = explaining ?? byId("output").value;
    drawAll();
    listRows(String(row));
    byId("row-title").focus();
  };
  const line = ([row, predicted, explaining]) =>
    listItem(`Row ${data.ids[row]}: the target is ${cellText(target, row)}, and the model gives ${predicted}`, () => show(row, explaining));
  byId("worst").replaceChildren(...data.worst.map(line));
  byId("worst-section").hidden = !data.worst.length;
}
