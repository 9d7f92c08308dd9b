// Uses the plan as a planner would, and leaves what was seen in #seen.
{
  const panel = () => (byId("unit").hidden ? null : document.querySelector("#unit h2").textContent);
  const type = (id, value) => Object.assign(byId(id), { value }).dispatchEvent(new Event("input"));
  const press = (node, key) => node.dispatchEvent(new KeyboardEvent("keydown", { key }));
  const rows = () => [...document.querySelectorAll("#ranking tbody tr")];
  const inView = (id) => Math.abs(byId(id).getBoundingClientRect().top) < innerHeight;
  const seen = { width: innerWidth, first: document.querySelector("main > *").id, top: panel() };
  seen.services = [...document.querySelectorAll("#services button")].map((button) => {
    button.click();
    return [button.textContent, panel(), inView("unit")];
  });
  seen.chosen = panel();
  rows().forEach((row) => row.focus());
  seen.afterTab = [panel(), rows().filter((row) => row.tabIndex === 0).length];
  scrollTo(0, 0);
  rows()[3].click();
  seen.tapped = [rows()[3].unit.name, panel(), inView("unit")];
  type("search", "p1-5 · imp");
  press(byId("search"), "Enter");
  seen.searched = panel();
  type("search", "nothing of the kind");
  seen.nothing = [panel(), byId("shown").textContent];
  document.querySelector('[data-search="silent"]').click();
  seen.silent = [rows().map((row) => row.unit.name), document.querySelector("#unit .alert small").textContent];
  type("search", "");
  byId("warned").click();
  seen.warned = rows().map((row) => row.unit.name).sort();
  seen.saved = [];
  save = (name, text) => seen.saved.push(text);
  type("horizon", "0");
  byId("save").click();
  seen.problem = [byId("problem").hidden, byId("problem").textContent, seen.saved.length];
  type("horizon", "10");
  byId("save").click();
  document.querySelector('nav a[href="#model"]').click();
  seen.linked = [byId("model").open, inView("model"), document.querySelectorAll("[data-chart]:empty").length];
  seen.cut = [...document.querySelectorAll("html, .card, .scroll")].filter((e) => e.scrollWidth > e.clientWidth + 1).length;
  seen.broken = /NaN|undefined|Infinity|null/.test(document.querySelector("main").innerHTML);
  const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  seen.splitWords = [];
  while (walker.nextNode()) {
    if (!walker.currentNode.parentElement.closest("table")) continue;
    for (const word of walker.currentNode.data.matchAll(/[A-Za-z]{2,}/g)) {
      const range = new Range();
      range.setStart(walker.currentNode, word.index);
      range.setEnd(walker.currentNode, word.index + word[0].length);
      if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1) seen.splitWords.push(word[0]);
    }
  }
  document.body.append(html("pre", { id: "seen" }, JSON.stringify(seen)));
}
