// Drawing. Users' text only ever reaches the page through textContent.

const LINE = 29;
const MARGIN_ERRORS = 1.96;
const MISSING = "#999";
const RAMP = ["#0072b2", "#3b78b8", "#667bb7", "#8c7cae", "#ae799a", "#c8767a", "#d96f52", "#e06a12"];
const CATEGORIES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low < high ? [low, high] : low === high ? [low - 0.5, high + 0.5] : [0, 1];
}

/** Maps [low, high] to pixels; `ticks` gives round numbers about `gap` pixels apart. */
function scale([low, high], from, to) {
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  place.ticks = (gap) => {
    const rough = ((high - low) * gap) / Math.abs(to - from), unit = 10 ** Math.floor(Math.log10(rough));
    const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10), first = Math.ceil(low / step);
    const count = Math.min(50, Math.floor(high / step) - first + 1);
    return Array.from({ length: count }, (_, at) => Number(((first + at) * step).toPrecision(12)));
  };
  return Object.assign(place, { from, to });
}

/** Years and the like get no comma. */
function tickText(tick) {
  const size = Math.abs(tick);
  return size >= 1e12 || (size > 0 && size < 1e-5) ? tick.toExponential() : size >= 1e4 ? short(tick, 12) : String(tick);
}

class Chart {
  constructor(id, height, description) {
    const holder = document.getElementById(id);
    this.width = Math.max(holder.clientWidth, 240);
    holder.replaceChildren();
    this.svg = this.add("svg", { width: this.width, height, role: "img", "aria-label": description }, holder);
  }

  add(tag, attributes, parent = this.svg) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return parent.appendChild(element);
  }

  /** It moves sideways as far as it must to stay whole. */
  text(content, x, y, anchor = "start", kind = "", room = this.width) {
    const shown = fitted(content, room);
    const before = { start: 0, middle: 0.5, end: 1 }[anchor] * widthOf(shown);
    const inside = Math.max(before, Math.min(x, this.width - widthOf(shown) + before));
    const element = this.add("text", { x: inside, y, "text-anchor": anchor, class: kind });
    element.textContent = shown;
    if (element.textContent !== content) this.add("title", {}, element).textContent = content;
    return element;
  }

  line(x1, y1, x2, y2, kind = "") {
    this.add("line", { x1, y1, x2, y2, class: kind });
  }

  /** Writes a name per line, and returns where the plot may start. */
  names(names, top) {
    const texts = wrapped(names, this.width * 0.45);
    const room = Math.max(0, ...texts.flat().map(widthOf)) + 1;
    texts.forEach((lines, at) => {
      const group = this.add("g", { class: "name" });
      this.add("title", {}, group).textContent = names[at];
      const middle = top + (at + 0.5) * LINE - 6.5 * (lines.length - 1);
      lines.forEach((line, below) => group.append(this.text(line, room, middle + 13 * below, "end")));
    });
    return room + 10;
  }

  /** Each of `spans` is [x1, y1, x2, y2]. */
  errorBars(spans, kind = "") {
    const d = spans.map(([x1, y1, x2, y2]) => `M${x1.toFixed(1)} ${y1.toFixed(1)}L${x2.toFixed(1)} ${y2.toFixed(1)}`).join("");
    this.add("path", { d, class: `error ${kind}` });
  }

  /** Writes the ticks, and returns where the plot may start. */
  yAxis(y) {
    const ticks = y.ticks(35);
    const left = Math.max(0, ...ticks.map((tick) => widthOf(tickText(tick)))) + 6;
    for (const tick of ticks) {
      this.line(left, y(tick), this.width, y(tick), tick === 0 ? "strong" : "");
      this.text(tickText(tick), left - 6, y(tick), "end", "faint");
    }
    return left;
  }

  /** Round probabilities above an axis of log-odds, as many as fit. */
  probabilityAxis(x, top) {
    const taken = [];
    for (const share of [0.5, 0.1, 0.9, 0.01, 0.99, 0.001, 0.999, 0.25, 0.75, 0.03, 0.97, 0.05, 0.95, 0.4, 0.6, 0.2, 0.8]) {
      const place = x(Math.log(share / (1 - share)));
      if (place < x.from || place > x.to || taken.some((other) => Math.abs(other - place) < 46)) continue;
      taken.push(place);
      this.line(place, top - 4, place, top, "strong");
      this.text(`${short(100 * share)}%`, place, top - 11, "middle", "faint");
    }
    if (taken.length) this.text("probability", x.from - 24, top - 11, "end", "faint");
  }

  xAxis(x, top, bottom, title) {
    const widest = Math.max(0, ...x.ticks(30).map((tick) => widthOf(tickText(tick))));
    for (const tick of x.ticks(Math.max(this.width / 14, 1.5 * widest + 6))) {
      this.line(x(tick), top, x(tick), bottom, tick === 0 ? "strong" : "");
      this.text(tickText(tick), x(tick), bottom + 11, "middle", "faint");
    }
    this.text(title, this.width - 2, bottom + 30, "end", "faint", this.width);
  }

  /** Points are [x, y, colour]. A few paths are far lighter than a circle each. */
  dots(points, size) {
    // In layers, so that no colour always lies on top.
    for (let start = 0, layer = Math.ceil(points.length / 6); start < points.length; start += layer) {
      const paths = new Map();
      for (const [x, y, colour] of points.slice(start, start + layer)) {
        paths.set(colour, `${paths.get(colour) ?? ""}M${x.toFixed(1)} ${y.toFixed(1)}h0`);
      }
      for (const [stroke, d] of paths) this.add("path", { d, stroke, class: "dots", "stroke-width": size, opacity: 0.85 });
    }
  }

  /** Entries are [text, colours]. Returns the height that they took. */
  legend(entries) {
    let x = 0, y = 8;
    for (const [text, colours] of entries) {
      const width = colours.length * 8 + Math.min(220, widthOf(text)) + 14;
      if (x + width > this.width) [x, y] = [0, y + 18];
      colours.forEach((fill, at) => this.add("circle", { cx: x + 4 + at * 8, cy: y, r: 4, fill }));
      this.text(text, x + colours.length * 8 + 4, y, "start", "faint", 220);
      x += width;
    }
    return y + 14;
  }
}

/** Each row's colour for a column, and the legend. Numbers go by value, within their middle 90% if those differ. */
function palette(column) {
  if (!column) return { colour: () => CATEGORIES[0], legend: [] };
  const { cells, labels } = column, present = cells.filter((cell) => cell !== null).sort((a, b) => a - b);
  const gaps = present.length < cells.length ? [["missing", [MISSING]]] : [];
  if (labels) {
    const counts = labels.map(() => 0);
    present.forEach((code) => counts[code]++);
    const common = [...counts.keys()].sort((a, b) => counts[b] - counts[a]).slice(0, CATEGORIES.length);
    const rest = common.length < labels.length ? [["other or missing", [MISSING]]] : gaps;
    return {
      colour: (row) => CATEGORIES[common.indexOf(cells[row])] ?? MISSING,
      legend: [...common.map((code, at) => [labels[code], [CATEGORIES[at]]]), ...rest],
    };
  }
  const tail = Math.floor(present.length / 20);
  const ends = (cut) => [present[cut] ?? null, present.at(-1 - cut) ?? null];
  const [low, high] = ends(present[tail] < present.at(-1 - tail) ? tail : 0);
  const shade = scale(extent([low, high]), 0, RAMP.length - 0.01);
  const range = `${low > present[0] ? "≤ " : ""}${level(low, high - low)} to ${high < present.at(-1) ? "≥ " : ""}${level(high, high - low)}`;
  return {
    colour: (row) => (cells[row] === null ? MISSING : RAMP[Math.floor(shade(Math.min(high, Math.max(low, cells[row]))))]),
    legend: [[range, RAMP], ...gaps],
  };
}

/** Offsets within ±1 that spread points by how crowded their place is. */
function swarm(places) {
  const counts = new Map(), bin = (place) => Math.round(place / 3);
  const slots = places.map((place) => counts.set(bin(place), (counts.get(bin(place)) ?? 0) + 1).get(bin(place)));
  const fullest = Math.max(8, ...counts.values());
  return places.map((place, at) => {
    const count = counts.get(bin(place));
    return count === 1 ? 0 : (((slots[at] * 0.618034) % 1) * 2 - 1) * Math.sqrt(count / fullest);
  });
}
