// Which rows a query asks for.

const COMPARISONS = {
  "<": (cell, wanted) => cell < wanted,
  "<=": (cell, wanted) => cell <= wanted,
  ">": (cell, wanted) => cell > wanted,
  ">=": (cell, wanted) => cell >= wanted,
};
const folded = (text) => text.trim().normalize().toLowerCase();

/** Commas between thousands and a percent sign are allowed, and a date counts in milliseconds. NaN for any other text. */
function numberIn(text) {
  const [date, zone] = DATE.exec(text.trim()) ?? [];
  if (date) return Date.parse(date.toUpperCase().replace(" ", "T") + (zone || date.length === 10 ? "" : "Z"));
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
  const predicted = ["prediction", { cells: areLogs ? prediction.map(Math.exp) : prediction }];
  return [...namedColumns, predicted, ...(chances ? [["probability", { cells: chances, areShares: true }]] : [])];
}

/** A test of rows; null if the text does not suit the comparison. */
function comparison(column, operator, text) {
  const { cells, labels } = column;
  // A day without a time stands for all of that day.
  const numbers = labels?.map((label) => numberIn(DATE.test(label) && !text.includes(":") ? label.slice(0, 10) : label));
  const number = (row) => (cells[row] === null ? NaN : labels ? numbers[cells[row]] : cells[row]);
  const wanted = labels ? numberIn(text) : held(numberIn(text));
  if (column.areShares && wanted > 1 && !text.endsWith("%")) return comparison(column, operator, `${text}%`);
  if (operator === "!=") {
    const isEqual = comparison(column, "=", text);
    return isEqual && ((row) => !isEqual(row));
  }
  if (operator in COMPARISONS) return Number.isNaN(wanted) ? null : (row) => COMPARISONS[operator](number(row), wanted);
  const isSpelled = (row) => folded(cellText(column, row)) === text;
  if (text === "missing" || labels?.some((label) => folded(label) === text)) return isSpelled;
  if (DATE.test(text)) return (row) => number(row) === wanted;
  const between = /\.\.|\s+to\s+/;
  const ends = text.split(between.test(text) ? between : /(?<=\d)\s*[-–]/).map((end, at) => (end.trim() ? held(numberIn(end)) : (at ? 1 : -1) * Infinity));
  if (ends.length === 2 && !ends.some(Number.isNaN)) return (row) => ends[0] <= number(row) && number(row) <= ends[1];
  if (/[=<>]/.test(text)) return null;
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
    const test = match && comparison(column, match[1], folded(match[2]).replace(/^(["'])(.*)\1$/s, "$2"));
    if (test) return test;
  }
  return null;
}

/** The test of a query; null if it looks like a condition but is none. */
function searchFor(query) {
  const typed = query.replace(/[≤≥≠]/g, (sign) => ({ "≤": "<=", "≥": ">=", "≠": "!=" })[sign]);
  // A comma between thousands, or inside brackets as in "(30, 50]", joins no conditions.
  const terms = typed.split(/\s*(?:,(?!\d{3}\b|[^([]*[)\]])|&+|\band\b)\s*/).filter(Boolean).map(condition);
  if (terms.length && terms.every(Boolean)) return (row) => terms.every((test) => test(row));
  const isNamed = (row) =>
    folded(data.ids[row]).includes(query) || namedColumns.some(([, column]) => folded(cellText(column, row)) === query);
  const isPlain = !/[=<>]/.test(typed) || data.ids.some((_, row) => isNamed(row));
  return condition(query) ?? (isPlain ? isNamed : null);
}
