// Sorts the table by the column whose title is chosen, and shows one page of its rows.
const table = document.querySelector("table");
const body = table.tBodies[0];
const size = Number(table.dataset.page);
const original = [...body.rows];
const collator = new Intl.Collator(undefined, { numeric: true });
const [previous, position, next] = document.querySelector("nav")?.children ?? [];
let rows = original;
let first = 0;

function show(start) {
  first = start;
  const page = rows.slice(first, first + size);
  for (const row of page) row.hidden = false;
  body.replaceChildren(...page);
  table.parentElement.scrollTop = 0;
  if (position) {
    const ends = [first + 1, first + page.length, rows.length].map((n) => n.toLocaleString("en"));
    position.value = `${ends[0]} to ${ends[1]} of ${ends[2]}`;
    previous.disabled = first === 0;
    next.disabled = first + size >= rows.length;
  }
}

// Numbers come first, then text and then empty cells, in both directions.
function sort(column, sign) {
  const keys = original.map((row) => {
    const text = row.cells[column].title || row.cells[column].textContent;
    const number = Number(text);
    return { row, text, number, kind: !text.trim() ? 2 : Number.isFinite(number) ? 0 : 1 };
  });
  const compare = (a, b) => (a.kind ? collator.compare(a.text, b.text) : a.number - b.number);
  rows = keys.sort((a, b) => a.kind - b.kind || sign * compare(a, b)).map((key) => key.row);
  show(0);
}

table.tHead.addEventListener("click", (event) => {
  const title = event.target.closest("th");
  const rising = title.getAttribute("aria-sort") !== "ascending";
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  title.setAttribute("aria-sort", rising ? "ascending" : "descending");
  sort(title.cellIndex, rising ? 1 : -1);
});
previous?.addEventListener("click", () => show(first - size));
next?.addEventListener("click", () => show(first + size));
