"use strict";
// Numbers and users' names, as text that tells them apart.

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "13px system-ui, sans-serif";
const widthOf = (text) => ruler.measureText(text).width;

function short(value, digits = 3) {
  if (value === null || !Number.isFinite(value)) return "missing";
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(digits - 1);
  const decimals = size ? digits - 1 - Math.floor(Math.log10(size)) : 0;
  return (value + 0).toLocaleString("en", { maximumFractionDigits: Math.min(20, Math.max(0, decimals)) });
}

function signed(value) {
  return (value > 0 ? "+" : "") + short(value);
}

/** A place on an axis, with the digits that show a move of `step`. */
function level(value, step) {
  const above = value && step ? Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(Math.abs(step))) : 0;
  return short(value, 3 + Math.min(7, Math.max(0, above)));
}

const probabilityOf = (logOdds) => 1 / (1 + Math.exp(-logOdds));

/** With the digits that keep it from 0 and 100. */
function percent(share) {
  const rarer = 100 * Math.min(share, 1 - share);
  if (rarer < 0.001) return share > 0.5 ? "over 99.999%" : "under 0.001%";
  return `${(100 * share).toFixed(Math.max(1, -Math.floor(Math.log10(rarer))))}%`;
}

/** Cut in the middle, around the letter `kept` if that is given. */
function fitted(text, width, kept = -1) {
  const letters = [...text];
  const part = (from, to) => letters.slice(from, to).join("");
  let cut = text;
  for (let size = letters.length >> 1; size > 0 && widthOf(cut) > width; size--) {
    const isKeptInside = kept >= size - 3 && kept < letters.length - size;
    const middle = isKeptInside ? `${part(Math.max(0, kept - 4), kept + 6)}…` : "";
    cut = `${part(0, size)}…${middle}${part(-size)}`;
  }
  return cut;
}

/** Each name on one or two lines of `width`. One that is longer still is cut, but not where it differs from the others. */
function wrapped(names, width) {
  const fork = (name, other) => [...name].findIndex((letter, at) => letter !== other[at]);
  const spelled = names.map((name) => [...name]);
  return names.map((name) => {
    if (widthOf(name) <= width) return [name];
    const letters = [...fitted(name, 1.85 * width, Math.max(...spelled.map((other) => fork(name, other))))];
    const lines = (at) => [letters.slice(0, at).join(""), letters.slice(at).join("")];
    const longer = (at) => Math.max(...lines(at).map(widthOf));
    const cuts = [...letters.keys()].sort((a, b) => longer(a) - longer(b));
    return lines(cuts.find((at) => /[\s_\-./]/.test(letters[at - 1] ?? "") && longer(at) <= width) ?? cuts[0]);
  });
}
