// The ranking and its controls. This script starts the page.

const FIRST_ROWS = 100;
const URGENT_RISK = 0.05;
const collator = new Intl.Collator("en", { numeric: true });
const state = { horizon: data.horizon, column: null, reversed: false, rows: FIRST_ROWS, unit: null };

function riskCell(unit) {
  if (unit.failed) return "failed";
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
  const [first, urgent] = [running[0], running[0].risk >= URGENT_RISK];
  byId("headlines").classList.toggle("urgent", urgent);
  byId("headlines").replaceChildren(
    tile(titleOf(first), `${urgent ? "service first" : "highest risk"}: ${percent(first.risk)} ${within}`),
    tile(count((unit) => unit.risk > 0.5), "units have a risk above 50%"),
    tile(expected.toFixed(1), `failures expected ${within}`),
    tile(count((unit) => unit.warnings.length), "units have a warning"),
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
  const row = html("tr", { tabindex: 0, "aria-current": unit === state.unit }, ...cells);
  row.onclick = row.onfocus = () => {
    if (unit === state.unit) return;
    byId("ranking").querySelector('[aria-current="true"]')?.setAttribute("aria-current", false);
    row.setAttribute("aria-current", true);
    drawUnit((state.unit = unit), state.horizon);
  };
  row.onkeydown = (event) => {
    const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
  };
  return row;
}

function listedUnits() {
  const sought = byId("search").value.trim().toLowerCase();
  return data.units
    .filter((unit) => [unit.name, ...warningsOf(unit)].some((text) => text.toLowerCase().includes(sought)))
    .sort((a, b) => (state.reversed ? -1 : 1) * state.column.compare(a, b) || a.rank - b.rank);
}

function drawRows() {
  const found = listedUnits();
  const rows = document.createDocumentFragment();
  for (const unit of found.slice(0, state.rows)) rows.append(drawRow(unit));
  const [shown, all] = [rows.childElementCount, data.units.length].map(EXACT.format);
  byId("shown").textContent = `Showing ${shown} of ${all}. RUL is the median remaining life.`;
  byId("more").hidden = found.length <= state.rows;
  byId("ranking").tBodies[0].replaceChildren(rows);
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

byId("search").oninput = drawRows;
byId("save").onclick = () => save("service-list.csv", serviceList(listedUnits(), state.horizon));
for (const fold of document.querySelectorAll("details")) {
  fold.ontoggle = drawCharts;
  document.querySelector(`nav a[href="#${fold.id}"]`).onclick = () => {
    fold.open = true;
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
