// The ranking and its controls. This script starts the page.

const FIRST_ROWS = 100;
const URGENT_RISK = 0.05;
const collator = new Intl.Collator("en", { numeric: true });
const state = { horizon: data.horizon, column: null, reversed: false, rows: FIRST_ROWS, unit: null };

function riskCell(unit) {
  if (unit.failed) return unit.state;
  const bar = html("i");
  bar.style.width = `${100 * unit.risk}%`;
  return html("div", { class: "risk" }, html("div", {}, bar), html("b", {}, percent(unit.risk)));
}

function nameCell(unit) {
  const warnings = warningsOf(unit).join("; ");
  return html("div", {}, html("b", {}, unit.name), warnings && html("small", {}, warnings));
}

const rising = (key) => (a, b) => a[key] - b[key];
const COLUMNS = [
  { title: "#", cell: (unit) => unit.rank, compare: rising("rank") },
  { title: "Unit", cell: nameCell, compare: (a, b) => collator.compare(a.name, b.name), text: true },
  { title: "Risk", cell: riskCell, compare: rising("rank"), text: true, falling: true },
  { title: "RUL", cell: (unit) => time(unit.median), compare: rising("median"), timed: true },
  { title: data.intervalName, cell: interval, compare: rising("lower"), timed: true },
  { title: "Age", cell: (unit) => time(unit.age), compare: rising("age"), timed: true },
  "truth" in data.units[0] && { title: "True RUL", cell: trueLife, compare: rising("truth"), timed: true },
].filter(Boolean);

// As `Outlook.order`.
function rank() {
  for (const unit of data.units) unit.risk = failureProbability(unit, state.horizon);
  const whole = (unit) => Math.round(100 * unit.risk);
  const ranked = [...data.units].sort((a, b) => a.failed - b.failed || whole(b) - whole(a) || a.median - b.median);
  ranked.forEach((unit, i) => (unit.rank = i + 1));
  return ranked;
}

function drawHeadlines(ranked) {
  const running = ranked.filter((unit) => !unit.failed);
  const tile = (value, label) => html("div", { class: "tile" }, html("strong", {}, value), html("span", {}, label));
  const count = (test) => `${EXACT.format(running.filter(test).length)} of ${EXACT.format(running.length)}`;
  const within = `within ${withUnit(EXACT.format(state.horizon))}`;
  const expected = running.reduce((sum, unit) => sum + unit.risk, 0);
  const [first, kind] = [running[0], "part" in data.units[0] ? "parts" : "units"];
  byId("headlines").classList.toggle("urgent", Boolean(first && first.risk >= URGENT_RISK));
  if (!first) return byId("headlines").replaceChildren(tile("None is running", `all ${kind} have failed or ended`));
  byId("headlines").replaceChildren(
    tile(titleOf(first), `highest risk: ${percent(first.risk)} ${within}`),
    tile(count((unit) => unit.risk > 0.5), `${kind} have a risk above 50%`),
    tile(expected.toFixed(1), `failures expected ${within}`),
    tile(count((unit) => unit.warnings.length), `${kind} have a warning`),
  );
}

function drawHeader() {
  const cells = COLUMNS.map((column) => {
    const unit = column.timed && html("small", {}, data.timeUnit || "time units");
    const button = html("button", { type: "button" }, html("span", {}, column.title), unit);
    button.onclick = () => {
      Object.assign(state, { column, reversed: state.column === column && !state.reversed });
      drawRows();
    };
    return html("th", { class: column.text ? "text" : "" }, button);
  });
  byId("ranking").tHead.replaceChildren(html("tr", {}, ...cells));
}

function drawRow(unit) {
  // On a phone a row has two lines, and the style sheet labels the times.
  const labels = (column) => (column.timed ? { "data-title": column.title, "data-unit": data.timeUnit } : {});
  const cells = COLUMNS.map((column) => html("td", { class: column.text ? "text" : "", ...labels(column) }, column.cell(unit)));
  const row = Object.assign(html("tr", {}, ...cells), { unit });
  row.onclick = () => choose(unit, true);
  row.onkeydown = (event) => {
    const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling, Enter: row }[event.key];
    if (!next) return;
    event.preventDefault();
    choose(next.unit, next === row);
    next.focus();
  };
  return row;
}

// Only the chosen row is a stop for Tab, so passing through the list chooses nothing.
function markRows() {
  const rows = [...byId("ranking").tBodies[0].rows];
  const stop = rows.find((row) => row.unit === state.unit) ?? rows[0];
  for (const row of rows) {
    row.setAttribute("aria-current", row.unit === state.unit);
    row.tabIndex = row === stop ? 0 : -1;
  }
}

// Where the panel is not beside the list, it is brought into view.
function choose(unit, show) {
  if (unit !== state.unit) drawUnit((state.unit = unit), state.horizon);
  markRows();
  const { top } = byId("unit").getBoundingClientRect();
  if (show && (top > 0.6 * innerHeight || top < -0.4 * innerHeight)) byId("unit").scrollIntoView();
}

// The panel never shows a unit that the search has left out.
function search() {
  drawRows();
  const [found, sought] = [listedUnits(), byId("search").value.trim().toLowerCase()];
  const best = found.find((unit) => unit.name.toLowerCase() === sought) ?? (found.includes(state.unit) ? state.unit : found[0]);
  byId("unit").hidden = byId("signals").hidden = !best;
  if (best) drawUnit((state.unit = best), state.horizon);
  markRows();
}

function filter(text) {
  byId("search").value = text;
  byId("warned").checked = false;
  search();
}

// A section that is folded opens first.
function reveal(id) {
  const section = byId(id);
  if (!section) return;
  section.open = true;
  drawCharts();
  section.scrollIntoView();
}

function listedUnits() {
  const sought = byId("search").value.trim().toLowerCase();
  return data.units
    .filter((unit) => [unit.name, ...warningsOf(unit)].some((text) => text.toLowerCase().includes(sought)))
    .filter((unit) => !byId("warned").checked || warningsOf(unit).length)
    .sort((a, b) => (state.reversed ? -1 : 1) * state.column.compare(a, b) || a.rank - b.rank);
}

function drawRows() {
  const found = listedUnits();
  const rows = document.createDocumentFragment();
  for (const unit of found.slice(0, state.rows)) rows.append(drawRow(unit));
  const [shown, all] = [rows.childElementCount, data.units.length].map(EXACT.format);
  byId("shown").textContent = found.length
    ? `Showing ${shown} of ${all}. RUL is the median remaining life.`
    : "No unit matches. Change the search, or untick the box.";
  byId("more").hidden = found.length <= state.rows;
  byId("ranking").tBodies[0].replaceChildren(rows);
  markRows();
  const direction = state.reversed === Boolean(state.column.falling) ? "ascending" : "descending";
  byId("ranking").querySelectorAll("th").forEach((cell, i) => {
    cell.setAttribute("aria-sort", COLUMNS[i] === state.column ? direction : "none");
  });
}

function drawFleet() {
  const ranked = rank();
  state.unit ??= ranked[0];
  drawHeadlines(ranked);
  drawRows();
}

function drawCharts() {
  drawUnit(state.unit, state.horizon);
  for (const holder of document.querySelectorAll("details[open] [data-chart]")) {
    drawChart(holder, data.charts.find((chart) => chart.title === holder.dataset.chart), 230);
  }
}

byId("search").oninput = byId("warned").onchange = search;
byId("search").onkeydown = ({ key }) => key === "Enter" && listedUnits().length && choose(state.unit, true);
byId("save").onclick = () => {
  if (byId("problem").hidden) save("service-list.csv", serviceList(listedUnits(), state.horizon));
  else byId("problem").textContent = "Nothing was saved. Give a horizon above 0 first.";
};
for (const fold of document.querySelectorAll("details")) fold.ontoggle = drawCharts;
for (const link of document.querySelectorAll("nav a")) link.onclick = () => reveal(link.hash.slice(1));
addEventListener("hashchange", () => reveal(location.hash.slice(1)));
for (const button of document.querySelectorAll("[data-unit]:is(button)")) {
  button.onclick = () => {
    filter("");
    choose(data.units.find((unit) => unit.name === button.dataset.unit));
    byId("unit").scrollIntoView();
  };
}
for (const button of document.querySelectorAll("[data-search]")) {
  button.onclick = () => {
    filter(button.dataset.search);
    reveal("fleet");
  };
}
byId("more").onclick = () => {
  state.rows = Infinity;
  drawRows();
};
byId("horizon").value = state.horizon; // a browser may have restored an earlier entry
byId("horizon").oninput = ({ target }) => {
  const valid = target.valueAsNumber > 0;
  target.setAttribute("aria-invalid", !valid);
  Object.assign(byId("problem"), { hidden: valid, textContent: `Give a horizon above 0. The list is still that for ${EXACT.format(state.horizon)}.` });
  if (!valid) return;
  state.horizon = target.valueAsNumber;
  drawFleet();
  drawUnit(state.unit, state.horizon);
};
// On paper the charts only scale: drawing them anew after the pages are counted would lose the last page.
addEventListener("resize", () => matchMedia("print").matches || drawCharts());

document.body.classList.add("live");
state.column = COLUMNS[2];
drawHeader();
drawFleet();
drawCharts();
if (location.hash) reveal(location.hash.slice(1));
