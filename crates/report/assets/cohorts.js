// Groups of rows, side by side.

const MOST_COHORTS = 12;
const NUMBER_COHORTS = 4;

function grouped(members, key) {
  const groups = new Map();
  for (const row of members) (groups.get(key(row)) ?? groups.set(key(row), []).get(key(row))).push(row);
  return [...groups];
}

/** Pairs of a name and rows. Many numbers are cut into ranges of like size, and rare categories are joined. */
function cohortsOf(column) {
  const { cells, labels, isOrdered } = column;
  const areDates = labels?.every((label) => DATE.test(label));
  const size = (cell) => (areDates ? numberIn(labels[cell]) : cell);
  const gaps = rows.filter((row) => cells[row] === null);
  const ties = grouped(rows.filter((row) => cells[row] !== null), (row) => cells[row]).sort((a, b) => size(a[0]) - size(b[0]));
  const named = ([, members]) => [cellText(column, members[0]), members];
  const last = gaps.length ? [["missing", gaps]] : [];
  if (labels && !areDates) {
    const rare = [...ties].sort((a, b) => b[1].length - a[1].length).slice(MOST_COHORTS);
    const isRare = new Set(rare);
    const common = ties.filter((tie) => !isRare.has(tie)).map(named);
    const byName = (a, b) => a[0] - b[0] || a[0].localeCompare(b[0], "en", { numeric: true });
    const others = rare.length ? [[`${rare.length} rarer`, rare.flatMap((tie) => tie[1])]] : [];
    return [...(isOrdered ? common : common.sort(byName)), ...others, ...last];
  }
  if (ties.length <= MOST_COHORTS) return [...ties.map(named), ...last];
  let before = 0;
  const rangeOf = ([, members]) => {
    before += members.length;
    return Math.floor(((before - members.length / 2) * NUMBER_COHORTS) / (rows.length - gaps.length));
  };
  const range = ([, inside]) => [
    [...new Set([inside[0], inside.at(-1)])].map((tie) => named(tie)[0]).join(" to "),
    inside.flatMap((tie) => tie[1]),
  ];
  const places = new Map(ties.map((tie) => [tie, rangeOf(tie)]));
  return [...grouped(ties, (tie) => places.get(tie)).map(range), ...last];
}

/** The lines above the features: each a title, and a text for each cohort. */
function cohortTotals(column, cohorts) {
  const { prediction, base } = output();
  const each = (number) => cohorts.map(([, members]) => mean(members, number));
  const levels = (means) => means.map((value) => level(value, Math.max(...means) - Math.min(...means)));
  const lines = [["Rows", cohorts.map(([, members]) => short(members.length))]];
  lines.push([areLogOdds ? "Mean log-odds" : "Mean output", levels(each((row) => prediction[row]))]);
  if (areLogOdds) lines.push(["Mean probability", each((row) => probabilityOf(prediction[row])).map(percent)]);
  if (areLogs) lines.push(["Mean prediction", levels(each((row) => Math.exp(prediction[row])))]);
  if (rows.some((row) => base[row] !== base[0])) lines.push(["Mean base value", levels(each((row) => base[row]))]);
  if (!target) return lines;
  const withTargets = cohorts.map(([, members]) => members.filter((row) => target.cells[row] !== null));
  if (!data.truths) {
    const means = withTargets.map((members) => short(mean(members, (row) => target.cells[row])));
    return target.labels ? lines : [...lines, ["Mean target", means]];
  }
  const shown = data.class === null ? Number(byId("output").value) : 1;
  const share = (members) => (members.length ? `${(100 * mean(members, (row) => data.truths[row] === shown)).toFixed(1)}%` : "missing");
  return column === target ? lines : [...lines, [`Target is ${data.class ?? output().name}`, withTargets.map(share)]];
}

function drawCohorts() {
  const [name, column] = namedColumns[byId("cohort").value] ?? [];
  if (!column) return (byId("cohorts").closest("section").hidden = true);
  const cohorts = cohortsOf(column);
  const isSigned = byId("cohort-measure").value === "signed";
  const size = isSigned ? (value) => value : Math.abs;
  const means = features.map((feature) => cohorts.map(([, members]) => mean(members, (row) => size(output().values[feature][row]))));
  // Weighed by rows, so that one tiny cohort does not set the order.
  const spread = means.map((line) => {
    const weighed = (number) => line.reduce((sum, value, at) => sum + number(value) * cohorts[at][1].length, 0) / rows.length;
    const centre = weighed((value) => value);
    return weighed((value) => Math.abs(value - centre));
  });
  const order = [...features].sort((a, b) => spread[b] - spread[a]).slice(0, byId("all").checked ? undefined : STEPS);
  const largest = Math.max(...order.flatMap((feature) => means[feature].map(Math.abs))) || 1;
  const tinted = (value) => {
    const tint = `color-mix(in srgb, var(${value < 0 ? "--down" : "--up"}) ${((55 * Math.abs(value)) / largest).toFixed(0)}%, transparent)`;
    return element("td", isSigned ? signed(value) : short(value), { style: `background:${tint}` });
  };
  const table = byId("cohorts");
  table.replaceChildren();
  table.createTHead().insertRow().append(...[name, ...cohorts.map((cohort) => cohort[0])].map((text) => element("th", text, { scope: "col" })));
  const body = table.createTBody();
  const addLine = (title, cells, className = "") =>
    Object.assign(body.insertRow(), { className }).append(element("th", title, { scope: "row" }), ...cells);
  for (const [title, texts] of cohortTotals(column, cohorts)) addLine(title, texts.map((text) => element("td", text)), "total");
  for (const feature of order) addLine(data.names[feature], means[feature].map(tinted));
  byId("cohorts-hint").textContent =
    `A coloured cell is a feature's mean ${isSigned ? "" : "absolute "}${effect()} in one group. ` +
    `The features on which the groups differ most come first${order.length < features.length ? `, and ${order.length} are shown` : ""}.`;
}
