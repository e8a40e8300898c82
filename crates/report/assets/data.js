// What the page holds, and what all its views share.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const features = [...data.names.keys()];
/** The even sample. The worst rows that are not in it follow, and only the list of rows has them. */
const rows = [...data.ids.keys()].slice(0, data.sampled);
const target = data.hasTarget ? data.extras.at(-1)[1] : null;
/** Pairs of a name and a column: the user's further ones first, then the features that have cells. */
const namedColumns = [...data.extras, ...data.names.map((name, at) => [name, data.columns[at]]).filter((pair) => pair[1])];
const areLogOdds = data.unit === "log-odds";
const areLogs = data.unit === "log of the prediction";

/** A date as ISO 8601 writes it, with or without a time. */
const DATE = /^\d{4}-\d\d-\d\d(?:[ t]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(z|[+-]\d\d:\d\d)?)?$/i;

const output = () => data.outputs[byId("output").value];
const effect = () => `effect on ${data.unit}${output().name === null ? "" : ` (${output().name})`}`;
const margin = (feature, row) => MARGIN_ERRORS * (output().stderr?.[feature][row] ?? 0);
const mean = (members, number) => members.reduce((sum, member) => sum + number(member), 0) / members.length;

function cellText(column, row) {
  const cell = column?.cells[row];
  return !column ? null : cell === null ? "missing" : column.labels ? column.labels[cell].replace(/^([\d-]{10})[ T]00:00:00(\.0+)?$/, "$1") : String(cell);
}

function element(tag, text, attributes = {}) {
  const made = document.createElement(tag);
  made.textContent = text;
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

/** With an `action`, it holds a button. */
function listItem(text, action) {
  if (!action) return element("li", text);
  const item = element("li", "");
  item.appendChild(element("button", text, { type: "button" })).addEventListener("click", action);
  return item;
}
