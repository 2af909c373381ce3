"use strict";
// Sorts and filters the table. The choices are kept in the address, so that "back" returns to them.
const STEP = {{ shown }}, NAME = 1, VERDICT = 6, PERIOD = 7, CODES = 10, NUMBERS = [3, 4, 5, 7, 8, 9];
const byId = id => document.getElementById(id);
const form = byId("filters"), fields = form.elements, body = byId("stars").tBodies[0];
const headings = [...byId("stars").tHead.rows[0].cells];
const rows = [...body.rows, ...byId("further").content.children].map(element => {
  const cells = Array.from(element.children, cell => cell.textContent);
  return {element, cells, codes: cells[CODES].split(" ").filter(Boolean)};
});
const collator = new Intl.Collator("en", {numeric: true});
let column = 0, direction = 1, limit = STEP, sorted = rows;

function sort() {
  const compare = NUMBERS.includes(column) ? (a, b) => a - b : collator.compare;
  sorted = [...rows].sort(({cells: {[column]: a}}, {cells: {[column]: b}}) => !a - !b || direction * compare(a, b));
  headings.forEach(heading => heading.removeAttribute("aria-sort"));
  if (column) headings[column].setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
}

function show() {
  const {name, verdict, from, to, code} = Object.fromEntries(new FormData(form));
  const wanted = name.trim().toLowerCase();
  const kept = sorted.filter(({cells, codes}) =>
    cells[NAME].toLowerCase().includes(wanted)
    && (!verdict || cells[VERDICT] === verdict)
    && (!(from || to) || (cells[PERIOD] && +cells[PERIOD] >= +from && +cells[PERIOD] <= +(to || Infinity)))
    && (!code || (code === "none" ? !codes.length : codes.includes(code))));
  body.replaceChildren(...kept.slice(0, limit).map(row => row.element));
  byId("more").hidden = kept.length <= limit;
  byId("count").textContent = rows.length < 2 ? "" :
    `${kept.length} of ${rows.length} rows match` + (kept.length > limit ? `, and ${limit} are shown.` : ".");
}

function changed() {
  limit = STEP;
  show();
  history.replaceState(null, "", "#" + new URLSearchParams([...new FormData(form), ["sort", direction * column]]));
}

function offer(select, values) {
  [...new Set(values)].sort().forEach(value => select.add(new Option(value)));
}

offer(fields.verdict, rows.map(row => row.cells[VERDICT]));
offer(fields.code, rows.flatMap(row => row.codes));
const saved = new URLSearchParams(location.hash.slice(1));
for (const field of fields) field.value = saved.get(field.name) ?? "";
for (const select of [fields.verdict, fields.code]) select.selectedIndex = Math.max(select.selectedIndex, 0);
if (headings[Math.abs(saved.get("sort"))]) {
  [column, direction] = [Math.abs(saved.get("sort")), saved.get("sort") < 0 ? -1 : 1];
}
headings.forEach((heading, place) => heading.querySelector("button")?.addEventListener("click", () => {
  [column, direction] = [place, place === column ? -direction : 1];
  sort();
  changed();
}));
form.addEventListener("input", changed);
form.addEventListener("submit", event => event.preventDefault());
byId("more").addEventListener("click", () => { limit += 5 * STEP; show(); });
form.hidden = rows.length < 2;
sort();
show();
