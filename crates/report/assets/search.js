// Which rows a query asks for.

const COMPARISONS = {
  "<": (cell, wanted) => cell < wanted,
  "<=": (cell, wanted) => cell <= wanted,
  ">": (cell, wanted) => cell > wanted,
  ">=": (cell, wanted) => cell >= wanted,
};
const folded = (text) => text.trim().normalize().toLowerCase();

/** Commas between thousands and a percent sign are allowed. NaN for any other text. */
function numberIn(text) {
  const [, digits, sign] = /^(.*?)\s*(%?)$/s.exec(text.trim().replace(/(?<=\d),(?=\d{3}\b)/g, ""));
  return digits === "" ? NaN : Number(digits) / (sign ? 100 : 1);
}

/** Rounded as the page's cells are. */
function held(number) {
  if (Number.isInteger(number) || !Number.isFinite(number)) return number;
  return Number(number.toPrecision(Math.min(15, Math.max(7, Math.trunc(Math.log10(Math.abs(number))) + 3))));
}

/** The features and further columns, then the outputs. */
function searchedColumns() {
  const { prediction } = output();
  const chances = areLogOdds ? prediction.map(probabilityOf) : data.unit.includes("probab") ? prediction : null;
  return [...namedColumns, ["prediction", { cells: prediction }], ...(chances ? [["probability", { cells: chances }]] : [])];
}

/** A test of rows; null if the text does not suit the comparison. */
function comparison(column, operator, text) {
  const { cells, labels } = column;
  const numbers = labels?.map(numberIn);
  const number = (row) => (cells[row] === null ? NaN : labels ? numbers[cells[row]] : cells[row]);
  const wanted = labels ? numberIn(text) : held(numberIn(text));
  if (operator === "!=") {
    const isEqual = comparison(column, "=", text);
    return isEqual && ((row) => !isEqual(row));
  }
  if (operator in COMPARISONS) return Number.isNaN(wanted) ? null : (row) => COMPARISONS[operator](number(row), wanted);
  const isSpelled = (row) => folded(cellText(column, row)) === text;
  if (text === "missing" || labels?.some((label) => folded(label) === text)) return isSpelled;
  const ends = text.split(/\.\.|\s+to\s+|(?<=\d)\s*[-–]/).map((end, at) => (end.trim() ? held(numberIn(end)) : (at ? 1 : -1) * Infinity));
  if (ends.length === 2 && !ends.some(Number.isNaN)) return (row) => ends[0] <= number(row) && number(row) <= ends[1];
  return labels ? isSpelled : Number.isNaN(wanted) ? null : (row) => number(row) === wanted;
}

/** Reads `name=value`, `name<value` and `low<name<high`. Names may hold any letter, so each is tried. */
function condition(term) {
  const [, low, operator, rest] = /^([^<]*)(<=?)(.*<.*)$/s.exec(term) ?? [];
  if (rest && !Number.isNaN(numberIn(low))) {
    const sides = [condition(folded(rest)), condition(`${folded(rest.split("<")[0])}${operator.replace("<", ">")}${low}`)];
    if (sides.every(Boolean)) return (row) => sides.every((test) => test(row));
  }
  for (const [name, column] of searchedColumns()) {
    const match = term.startsWith(folded(name)) && /^\s*(==?|!=|<=?|>=?)(.+)$/s.exec(term.slice(folded(name).length));
    const test = match && comparison(column, match[1], folded(match[2]));
    if (test) return test;
  }
  return null;
}

/** The test of a query; null if it looks like a condition but is none. */
function searchFor(query) {
  const terms = query.split(/\s*(?:,(?!\d{3}\b)|&+|\band\b)\s*/).filter(Boolean).map(condition);
  if (terms.length && terms.every(Boolean)) return (row) => terms.every((test) => test(row));
  const isNamed = (row) =>
    folded(data.ids[row]).includes(query) || namedColumns.some(([, column]) => folded(cellText(column, row)) === query);
  const isPlain = !/[=<>]/.test(query) || data.ids.some((_, row) => isNamed(row));
  return condition(query) ?? (isPlain ? isNamed : null);
}
