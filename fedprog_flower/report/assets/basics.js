// The embedded data, and what every other script needs: elements, numbers, packed curves and the risk.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

// Strings among the children become text nodes, so a name is never read as markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}
const html = (name, attributes = {}, ...children) => fill(document.createElement(name), attributes, children);
const svg = (name, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

const fixed = (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const [TIME, FINE_TIME] = [fixed(data.decimals), fixed(data.decimals + 1)];
const EXACT = new Intl.NumberFormat("en", { maximumSignificantDigits: 10 });
const time = (value) => TIME.format(value ?? Infinity);
const interval = (unit) => `${time(unit.lower)} to ${time(unit.upper)}`;
const modelOf = (unit) => data.models[unit.model];
const titleOf = (unit) => (/^\d+$/.test(unit.name) ? `Unit ${unit.name}` : unit.name);
const withUnit = (text) => `${text} ${data.timeUnit || "time units"}`;
const timed = (label) => `${label} (${data.timeUnit || "time units"})`;
const trueLife = (unit) => (unit.censored ? "over " : "") + time(unit.truth);
const greatest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);

function percent(share) {
  const whole = Math.round(100 * share);
  return whole < 1 ? "<1%" : whole > 99 ? ">99%" : `${whole}%`;
}

const decode = (text) => new DataView(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);

// The inverse of `pack` in payload.py.
function unpack({ low, step, bytes, codes }) {
  const view = decode(codes);
  const length = view.byteLength / bytes / low.length;
  const read = (i) => (bytes === 1 ? view.getUint8(i) : view.getUint16(2 * i, true));
  return low.map((start, row) =>
    Array.from({ length }, (_, i) => {
      const code = read(row * length + i);
      return code === 256 ** bytes - 1 ? null : start + code * step[row];
    }),
  );
}

// As `Prediction.failure_probability`: exact at the report's own horizon, and else interpolated between quantiles.
function failureProbability(unit, horizon) {
  if (horizon === data.horizon) return unit.firstRisk;
  const view = (unit.quantileView ??= decode(unit.quantiles));
  let [before, level] = [0, 0];
  for (const [i, nextLevel] of data.levels.entries()) {
    const after = view.getFloat32(4 * i, true);
    if (horizon < after) return level + ((nextLevel - level) * (horizon - before)) / (after - before);
    [before, level] = [after, nextLevel];
  }
  return level;
}
