// Draws a Chart of chart.py as SVG. The page's own charts may also have `rules`: labelled vertical lines.

function ticks(low, high, scale, most) {
  if (scale === "log") {
    const every = Math.ceil((high - low) / most);
    return Array.from({ length: Math.floor((high - low) / every) + 1 }, (_, i) => high - i * every);
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const round = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= most + 1e-9);
  const step = scale === "count" ? Math.max(round, 1) : round;
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  if (length < 2 && most < 6) return ticks(low, high, scale, most + 1);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function tickLabel(value, scale) {
  if (scale === "log") return Math.abs(value) < 4 ? EXACT.format(10 ** value) : `1e${value}`;
  return scale === "share" ? `${EXACT.format(100 * value)}%` : EXACT.format(value);
}

// The two ends and the ticks of an axis. Those of a log axis are exponents.
function axis(values, scale, [from, to], margin, most) {
  const known = values.filter(Number.isFinite).map((value) => (scale === "log" ? Math.log10(value) : value));
  let [low, high] = [from ?? least(known), to ?? greatest(known)];
  const pad = high > low ? margin * (high - low) : Math.abs(high) / 10 || 1;
  if (scale === "log") [low, high] = [Math.floor(low), Math.floor(high) + 1];
  else [low, high] = [from ?? (low >= 0 ? Math.max(low - pad, 0) : low - pad), to ?? high + pad];
  const marks = ticks(low, high, scale, most).map((value) => [value, tickLabel(value, scale)]);
  return { marks, share: (value) => (value - low) / (high - low) };
}

const barStep = (chart) => (chart.x_scale === "share" ? 0.1 : 1);

function drawMark(mark, chart, x, y) {
  const colour = data.colours[mark.colour ?? "main"];
  const seen = mark.x.map((_, i) => i).filter((i) => (mark.y ?? mark.high)[i] !== null);
  const points = (values) => seen.map((i) => `${x(mark.x[i]).toFixed(1)},${y(values[i]).toFixed(1)}`);
  const group = svg("g", { class: mark.kind, color: colour });
  if (mark.kind === "band") {
    group.append(svg("polygon", { points: [...points(mark.low), ...points(mark.high).reverse()].join(" ") }));
  } else if (mark.kind === "bars") {
    const width = Math.min(0.75 * (x(barStep(chart)) - x(0)), 48);
    for (const i of seen) {
      group.append(svg("rect", { x: x(mark.x[i]) - width / 2, y: y(mark.y[i]), width, height: y(0) - y(mark.y[i]) }));
    }
  } else if (mark.kind === "specks") {
    for (const i of seen) group.append(svg("circle", { cx: x(mark.x[i]), cy: y(mark.y[i]), r: seen.length < 20 ? 2.4 : 1.4 }));
  } else if (mark.kind === "dots" || seen.length === 1) {
    const crowded = chart.marks.some((other) => other.kind === "dots" && other.x.length > 150);
    for (const i of seen) {
      const at = x(mark.x[i]);
      if (mark.low) {
        const ends = { y1: y(mark.low[i]), y2: y(mark.high[i] ?? Infinity) };
        group.append(svg("line", { x1: at, x2: at, ...ends, opacity: crowded ? 0.08 : 0.35 }));
      }
      group.append(svg("circle", { cx: at, cy: y(mark.y[i]), r: crowded ? 1.5 : 2.6 }));
    }
  } else {
    group.append(svg("polyline", { points: points(mark.y).join(" ") }));
  }
  return group;
}

function plot(chart, width, height) {
  const rules = chart.rules ?? [];
  const sides = (mark) => mark.x.flatMap((at) => [at - 0.6 * barStep(chart), at + 0.6 * barStep(chart)]);
  const xs = chart.marks.flatMap((mark) => (mark.kind === "bars" ? sides(mark) : mark.x));
  const ys = chart.marks.flatMap((mark) => [mark.y, mark.low, mark.high].flatMap((values) => values ?? []));
  const across = axis([...xs, ...rules.map((rule) => rule.x)], chart.x_scale, [], 0.02, Math.max(width / 72, 3));
  const up = axis(ys, chart.y_scale, chart.y_range ?? [], 0.05, Math.max(height / 38, 3));
  const left = 10 + 6.2 * greatest([2, ...up.marks.map(([, label]) => label.length)]) + (chart.y_label ? 16 : 0);
  const overhang = Math.max(14, 3.3 * (across.marks.at(-1)?.[1].length ?? 0)); // of the last tick's label
  const [right, top, bottom] = [width - overhang, 8, height - (chart.x_label ? 36 : 20)];
  const x = (value) => left + (right - left) * across.share(value);
  const level = (value) => bottom + (top - bottom) * Math.min(Math.max(up.share(value), -50), 50);
  const y = (value) => level(chart.y_scale === "log" ? Math.log10(value) : value);
  const text = (label, at, anchor, more) => svg("text", { x: at[0], y: at[1], "text-anchor": anchor, ...more }, label);

  const root = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": chart.title });
  for (const [value, label] of up.marks) {
    root.append(svg("line", { class: "grid", x1: left, x2: right, y1: level(value), y2: level(value) }));
    root.append(text(label, [left - 6, level(value) + 4], "end"));
  }
  for (const [value, label] of across.marks) {
    root.append(svg("line", { class: "axis", x1: x(value), x2: x(value), y1: bottom, y2: bottom + 4 }));
    root.append(text(label, [x(value), bottom + 16], "middle"));
  }
  root.append(svg("line", { class: "axis", x1: left, x2: right, y1: bottom, y2: bottom }));
  root.append(text(chart.x_label, [(left + right) / 2, height - 4], "middle"));
  root.append(text(chart.y_label, [-(top + bottom) / 2, 11], "middle", { transform: "rotate(-90)" }));
  // An inner viewport cuts off what lies beyond the axes.
  const box = { x: left - 3, y: top - 3, width: right - left + 6, height: bottom - top + 4 };
  const marks = chart.marks.map((mark) => drawMark(mark, chart, x, y));
  root.append(svg("svg", { ...box, viewBox: Object.values(box).join(" ") }, ...marks));
  for (const rule of rules) {
    const line = svg("polyline", { points: `${x(rule.x)},${top} ${x(rule.x)},${bottom}` });
    root.append(svg("g", { class: "dashes", color: data.colours[rule.colour] }, line));
  }
  return root;
}

function legend(marks) {
  const keys = marks.filter((mark) => mark.label).map((mark) => {
    const key = html("i", { class: `key ${mark.kind ?? "dashes"}` });
    key.style.color = data.colours[mark.colour ?? "main"];
    return html("span", {}, key, mark.label);
  });
  return html("div", { class: "legend" }, ...keys);
}

// Fills `holder`, which must be on the page already, so that the chart is drawn at its width.
function drawChart(holder, chart, height) {
  const figure = html("figure");
  holder.replaceChildren(figure);
  figure.append(
    html("div", { class: "heading" }, html("h3", {}, chart.title), legend([...chart.marks, ...(chart.rules ?? [])])),
    plot(chart, Math.max(figure.clientWidth, 160), height),
    chart.caption ? html("figcaption", { class: "note" }, chart.caption) : "",
  );
}
