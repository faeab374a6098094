// Sorting and search for the league table. Without them, the page still has every row.
(() => {
  const table = document.getElementById("league"), body = table.tBodies[0];
  const atOnce = body.rows.length, folded = document.getElementById("folded");
  const rows = [...body.rows, ...(folded ? document.getElementById("rest").tBodies[0].rows : [])];
  if (folded) folded.remove();

  const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const units = rows.map((row) => ({ row, name: plain(row.cells[1].textContent) }));
  const make = (tag, fields) => Object.assign(document.createElement(tag), fields);
  const search = make("input", { type: "search", placeholder: "Find a unit" });
  const count = make("span", { role: "status" }), more = make("button", { textContent: "Show all" });
  const tools = make("p", { className: "tools" });
  search.setAttribute("aria-label", "Find a unit");
  tools.append(search, more, count);
  table.parentNode.before(tools);

  let order = units, most = atOnce;
  function show(wanted = plain(search.value.trim()), limit = most) {
    const found = order.filter((unit) => unit.name.includes(wanted)), shown = found.slice(0, limit);
    const fragment = document.createDocumentFragment();
    body.replaceChildren();
    for (const unit of shown) fragment.append(unit.row);
    body.append(fragment);
    more.hidden = shown.length === found.length;
    count.textContent = `${shown.length.toLocaleString("en")} of ${units.length.toLocaleString("en")}`
      + " shown. Click a heading to sort.";
  }

  function key(cell) {
    const value = cell.dataset.v;
    return value === undefined ? cell.textContent : Number(value.replace("inf", "Infinity"));
  }

  const headings = [...table.tHead.rows[0].cells], byName = new Intl.Collator([], { numeric: true });
  headings.forEach((heading, column) => {
    heading.replaceChildren(make("button", { textContent: heading.textContent }));
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      for (const unit of units) unit.key = key(unit.row.cells[column]);
      // Empty cells go last, whichever way the rest run.
      order = [...units].sort(({ key: a }, { key: b }) => {
        if (a === "" || b === "") return (a === "") - (b === "");
        return sign * (typeof a === "number" ? (a > b) - (a < b) : byName.compare(a, b));
      });
      show();
    });
  });
  headings[0].setAttribute("aria-sort", "ascending");
  search.addEventListener("input", () => show());
  more.addEventListener("click", () => { most = Infinity; show(); });
  // On paper nobody can tell that a search has hidden rows, so all are printed.
  addEventListener("beforeprint", () => show("", Infinity));
  addEventListener("afterprint", () => show());
  show();
})();
