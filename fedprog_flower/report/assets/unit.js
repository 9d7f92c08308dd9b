// The panel of one unit, drawn when it is chosen.

const MOST_DRIVERS = 7;

const signed = (value) => (value < 0 ? "−" : "+") + FINE_TIME.format(Math.abs(value));
const day = (moment) => moment.slice(0, 10) || "far off";
const byEffect = (unit) =>
  modelOf(unit).sensors.map((_, i) => i).sort((a, b) => Math.abs(unit.drivers[b]) - Math.abs(unit.drivers[a]));
const mainDriver = (unit) => (least(unit.drivers) < 0 ? modelOf(unit).sensors[unit.drivers.indexOf(least(unit.drivers))] : "");
const warningsOf = (unit) => [...(unit.state === "failed" ? ["recorded as failed"] : []), ...unit.warnings];

function historyChart(unit) {
  const [age] = unpack(unit.history.age);
  const [low, median, high] = unpack(unit.history.values);
  const marks = [
    { kind: "band", x: age, low, high, label: data.intervalName },
    { kind: "line", x: age, y: median, label: "median" },
    { kind: "dots", x: age.slice(-1), y: median.slice(-1), low: low.slice(-1), high: high.slice(-1) },
  ];
  if ("truth" in unit && !unit.censored) {
    const x = [age[0], unit.age + unit.truth];
    const y = [x[1] - x[0], 0];
    const cone = { low: [y[0] * (1 - data.alpha), 0], high: [y[0] * (1 + data.alpha), 0] };
    marks.unshift({ kind: "band", x, ...cone, colour: "muted" });
    marks.push({ kind: "dashes", x, y, colour: "truth", label: `truth ±${100 * data.alpha}%` });
  }
  return { title: "Remaining life over time", x_label: timed("Age"), y_label: timed("RUL"), marks, y_range: [0, null] };
}

function failureChart(unit, horizon) {
  const extent = Math.max(unit.extent ?? 0, unit.truth ?? 0) || horizon;
  const curve = (until) => {
    const times = Array.from({ length: 101 }, (_, i) => (until * i) / 100);
    return [times.map((t) => unit.age + t), times.map((t) => failureProbability(unit, t))];
  };
  const [[x, y], [near, high]] = [curve(extent), curve(Math.min(horizon, extent))];
  return {
    title: "Failure time",
    x_label: timed("Age"),
    y_label: "Chance to have failed",
    y_scale: "share",
    y_range: [0, 1],
    marks: [
      { kind: "band", x: near, low: near.map(() => 0), high, colour: "risk", label: "horizon" },
      { kind: "line", x, y },
    ],
    rules: [
      horizon < extent && { x: unit.age + horizon, colour: "risk" },
      "truth" in unit && !unit.censored && { x: unit.age + unit.truth, colour: "truth", label: "truth" },
    ].filter(Boolean),
  };
}

function driverList(unit) {
  const visible = (i) => Math.abs(unit.drivers[i]) >= 0.05 / 10 ** data.decimals;
  const shown = byEffect(unit).filter(visible).slice(0, MOST_DRIVERS);
  if (!shown.length) {
    const reason = modelOf(unit).usesSensors ? "No sensor's drift moves the prediction." : "The model uses the age alone.";
    return [html("p", { class: "note" }, reason)];
  }
  const effects = shown.map((i) => unit.drivers[i]);
  const [low, high] = [least([0, ...effects]), greatest([0, ...effects])];
  const cells = shown.flatMap((sensor, i) => {
    const bar = html("i", { class: effects[i] < 0 ? "shortens" : "lengthens" });
    bar.style.marginLeft = `${(100 * (Math.min(effects[i], 0) - low)) / (high - low)}%`;
    bar.style.width = `${(100 * Math.abs(effects[i])) / (high - low)}%`;
    const name = modelOf(unit).sensors[sensor];
    return [html("span", { title: name }, name), html("div", {}, bar), html("b", {}, signed(effects[i]))];
  });
  const note = `${timed("Change of the median RUL")} due to each sensor's drift since the unit's early readings.`;
  return [html("div", { class: "drivers" }, ...cells), html("p", { class: "note" }, note)];
}

// The usual path is stretched over this unit's predicted life, so the two can be compared up to its end.
function signalMarks(unit, sensor, readings, trends) {
  const [low, middle, high] = modelOf(unit).path[sensor];
  const x = data.shares.map((share) => share * (unit.age + unit.median));
  return [
    { kind: "band", x, low, high, colour: "muted", label: modelOf(unit).pathName },
    { kind: "dashes", x, y: middle, colour: "muted" },
    { kind: "specks", x: readings.age, y: readings.values[sensor], label: "readings" },
    { kind: "line", x: trends.age, y: trends.values[sensor], label: "trend" },
  ];
}

function drawSignals(unit) {
  const [readings, trends] = [unit.signals, unit.trends].map(({ age, values }) => ({
    age: unpack(age)[0],
    values: unpack(values),
  }));
  const order = byEffect(unit).filter((sensor) => modelOf(unit).charted.includes(sensor));
  const holders = order.map(() => html("div"));
  const rules = [{ x: unit.age + unit.median, colour: "risk", label: "predicted failure" }];
  const note = [
    modelOf(unit).usesSensors && "Strongest driver first.",
    "Spikes and stuck readings are left out.",
    modelOf(unit).corrected && "Corrected for the operating conditions.",
  ].filter(Boolean);
  const title = html("h3", {}, `${titleOf(unit)}: ${timed("signals by age")}`);
  byId("signals").replaceChildren(
    html("div", { class: "heading" }, title, legend([...signalMarks(unit, 0, readings, trends), ...rules])),
    html("div", { class: "multiples" }, ...holders),
    html("p", { class: "note" }, note.join(" ")),
  );
  order.forEach((sensor, place) => {
    const title = modelOf(unit).labels[sensor];
    if (readings.values[sensor].every((value) => value === null)) {
      holders[place].append(html("h3", {}, title), html("p", { class: "note" }, "No usable readings."));
      return;
    }
    const [marks, lines] = [signalMarks(unit, sensor, readings, trends), rules].map((parts) =>
      parts.map((part) => ({ ...part, label: "" })),
    );
    drawChart(holders[place], { title, marks, rules: lines }, 128);
  });
}

function drawUnit(unit, horizon) {
  const fact = (value, label) => html("div", {}, html("strong", {}, value), html("span", {}, label));
  const facts = [
    fact(unit.state || percent(unit.risk), `risk within ${withUnit(EXACT.format(horizon))}`),
    fact(time(unit.median), timed("median RUL")),
    fact(interval(unit), timed(data.intervalName)),
    unit.failureDate && fact(day(unit.failureDate), unit.failed ? "failure" : `likely failure, from ${day(unit.earliest)} to ${day(unit.latest)}`),
    "truth" in unit && fact(trueLife(unit), timed("true RUL")),
  ];
  const [history, failure] = [html("div"), html("div")];
  const drivers = html("div", {}, html("h3", {}, "What drives the prediction"), ...driverList(unit));
  const read = unit.lastReading ? ` · last read ${unit.lastReading}` : "";
  const place = `rank ${unit.rank} of ${data.units.length} · age ${withUnit(time(unit.age))}${read}`;
  byId("unit").replaceChildren(
    html("div", { class: "heading" }, html("h2", {}, titleOf(unit)), html("p", { class: "note" }, place)),
    html("div", { class: "facts" }, ...facts),
    ...warningsOf(unit).map((text) => html("p", { class: "alert" }, text, data.advice[text] && html("small", {}, data.advice[text]))),
    history,
    html("div", { class: "pair" }, failure, drivers),
  );
  drawChart(history, historyChart(unit), 205);
  drawChart(failure, failureChart(unit, horizon), 180);
  drawSignals(unit);
}
