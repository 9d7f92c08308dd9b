// The service list as a CSV file.

// As `spreadsheet_cell`: a spreadsheet must not run a name as a formula.
function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^ *[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function serviceList(units, horizon) {
  const columns = {
    rank: (unit) => unit.rank,
    unit: (unit) => unit.machine ?? unit.name,
    ...("part" in data.units[0] && { part: (unit) => unit.part }),
    failure_probability: (unit) => (unit.failed ? null : Number(unit.risk.toPrecision(4))),
    horizon: () => horizon,
    age: (unit) => unit.age,
    rul_median: (unit) => unit.median,
    rul_lower: (unit) => unit.lower,
    rul_upper: (unit) => unit.upper,
    time_unit: () => data.timeUnit,
    ...("lastReading" in data.units[0] && {
      last_reading: (unit) => unit.lastReading,
      failure_date: (unit) => unit.failureDate,
      failure_date_lower: (unit) => unit.earliest,
      failure_date_upper: (unit) => unit.latest,
    }),
    main_driver: mainDriver,
    warning: (unit) => warningsOf(unit).join("; "),
  };
  const rows = [Object.keys(columns), ...units.map((unit) => Object.values(columns).map((cell) => cell(unit)))];
  return rows.map((row) => row.map(csvCell).join(",") + "\r\n").join("");
}

// The byte-order mark tells Excel that it is UTF-8.
function save(name, text) {
  const link = html("a", { download: name, href: URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" })) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
