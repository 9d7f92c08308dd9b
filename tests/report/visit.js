// Uses the page as a reader would, and leaves what it saw in #seen.
{
  const rows = () => [...document.querySelectorAll("#ranking tbody tr")];
  const names = () => rows().map((row) => row.cells[1].querySelector("b").textContent);
  const type = (id, value) => Object.assign(byId(id), { value }).dispatchEvent(new Event("input"));
  const broken = () => /NaN|undefined|Infinity|null/.test(document.querySelector("main").innerHTML);
  const seen = { ranked: names(), panels: [], broken: broken() };
  for (const row of rows()) {
    row.click();
    seen.panels.push(document.querySelector("#unit h2").textContent);
    seen.broken ||= broken();
  }
  seen.risks = [1, 50, 300, 700, 2000].map((horizon) => {
    type("horizon", horizon);
    return data.units.map((unit) => unit.risk);
  });
  type("horizon", "-1");
  seen.horizon = state.horizon;
  document.querySelector("#ranking th:nth-child(6) button").click();
  seen.byAge = names();
  type("search", "NO READINGS OF MOTOR");
  seen.found = names();
  seen.medians = unpack(data.units[0].history.values)[1];
  seen.signals = unpack(data.units[0].signals.values);
  seen.folded = document.querySelectorAll("details:not([open])").length;
  for (const fold of document.querySelectorAll("details")) fold.open = true;
  drawCharts();
  seen.broken ||= broken();
  seen.cut = [...document.querySelectorAll("html, .card, .scroll")].filter((e) => e.scrollWidth > e.clientWidth + 1).length;
  type("search", "");
  seen.csv = serviceList(listedUnits(), state.horizon);
  seen.emptyCharts = document.querySelectorAll("[data-chart]:empty").length;
  seen.images = document.images.length;
  document.body.append(html("pre", { id: "seen" }, JSON.stringify(seen)));
}
