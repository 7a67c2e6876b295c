// Sorting, the choice of exclusions, and printing. Without scripts a page reads the same.
const collator = new Intl.Collator("en", { numeric: true });
const form = document.querySelector("#exclusions form");
const inputs = form ? [...form.querySelectorAll("input")] : [];

// A page from disk is built anew on Back, so its state is kept. Other thresholds are another page.
const stateKey = location.pathname + inputs.map((input) => input.outerHTML).join("");
let state = { sorts: {}, choices: {} };
try {
  state = JSON.parse(sessionStorage.getItem(stateKey)) ?? history.state ?? state;
} catch {
  state = history.state ?? state;
}
function remember() {
  history.replaceState(state, "");
  try { sessionStorage.setItem(stateKey, JSON.stringify(state)); } catch { /* the history has it */ }
}

function keyOf(cell) {
  // Cells without a value go last in either direction.
  if (!cell || cell.dataset.value === "") return null;
  return "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent.trim();
}

function sortBy(heading, sign) {
  const table = heading.closest("table");
  const rows = [...table.tBodies[0].rows].map((row) => [keyOf(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
  });
  for (const [, row] of rows) table.tBodies[0].append(row);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

document.querySelectorAll("table.sortable thead th").forEach((heading, number, headings) => {
  const table = [...headings].indexOf(heading.parentElement.cells[0]);
  heading.tabIndex = 0;
  heading.addEventListener("keydown", (event) => event.key === "Enter" && heading.click());
  heading.addEventListener("click", () => {
    state.sorts[table] = [number, heading.getAttribute("aria-sort") === "ascending" ? -1 : 1];
    sortBy(heading, state.sorts[table][1]);
    remember();
  });
  if (state.sorts[table]?.[0] === number) sortBy(heading, state.sorts[table][1]);
});

// The list of exclusions follows the form, as Criteria.applies does in Python.
function chooseExclusions() {
  const table = document.querySelector("#exclusions table");
  const [link, status] = form.querySelectorAll("a, output");
  const wrong = inputs.find((input) => !input.validity.valid);
  link.hidden = table.hidden = Boolean(wrong);
  if (wrong) {
    const percent = wrong.max && wrong.value > 1 && wrong.value <= 100;
    const advice = percent ? `For ${wrong.value}%, type ${wrong.value / 100}.` : wrong.validationMessage;
    link.removeAttribute("href");
    status.value = `${wrong.labels[0].textContent.trim()}: ${advice}`;
    return;
  }
  const chosen = [...table.tBodies[0].rows].filter((row) => {
    const input = form.elements[row.dataset.criterion];
    // An empty field is NaN, below which nothing lies. What has no field stays as it is.
    if (input) row.hidden = !(input.checked || Number(row.dataset.value) < input.valueAsNumber);
    return !row.hidden;
  });
  const line = (row) => [...row.cells].map((cell) => cell.textContent).join("\t") + "\n";
  const text = [table.tHead.rows[0], ...chosen].map(line).join("");
  link.href = "data:text/tab-separated-values;charset=utf-8," + encodeURIComponent(text);
  status.value = `(${chosen.length} ${chosen.length === 1 ? "row" : "rows"})`;
  const command = document.querySelector("[data-command]");
  if (!command) return;
  const numbers = inputs.filter((input) => input.type === "number" && (input.value || input.defaultValue));
  const flags = numbers.map((input) => `--${input.name.replaceAll("_", "-")} ${input.value || 0}`);
  const codes = inputs.filter((input) => input.checked).map((input) => input.name);
  if (inputs.some((input) => input.type === "checkbox")) flags.push(`--exclude=${codes.join(",")}`);
  command.textContent = [command.dataset.command, ...flags].join(" ");
}

if (form) {
  const property = (input) => (input.type === "checkbox" ? "checked" : "value");
  for (const input of inputs) input[property(input)] = state.choices[input.name] ?? input[property(input)];
  form.hidden = false;
  form.addEventListener("input", ({ target }) => {
    state.choices[target.name] = target[property(target)];
    remember();
    chooseExclusions();
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  addEventListener("pageshow", chooseExclusions);
}

// Paper cannot unfold. A finding's list of channels stays short, to keep the verdict so.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open], .item *, .cards *)")];
  for (const details of folded) details.open = true;
});
addEventListener("afterprint", () => {
  for (const details of folded) details.open = false;
});
