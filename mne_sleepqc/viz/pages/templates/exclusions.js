
// The list of exclusions follows the form. Without scripts it shows the default choices.
const form = document.querySelector("#exclusions form");
if (form) {
  const table = document.querySelector("#exclusions table");
  const link = form.querySelector("a");
  const update = () => {
    const chosen = [...table.tBodies[0].rows].filter((row) => {
      const input = form.elements[row.dataset.criterion];
      // An empty field is NaN, below which nothing lies.
      const below = Number(row.dataset.value) < input.valueAsNumber;
      row.hidden = !(input.type === "checkbox" ? input.checked : below);
      return !row.hidden;
    });
    const line = (row) => [...row.cells].map((cell) => cell.textContent).join("\t") + "\n";
    const text = [table.tHead.rows[0], ...chosen].map(line).join("");
    link.href = "data:text/tab-separated-values;charset=utf-8," + encodeURIComponent(text);
    form.querySelector("output").value = `(${chosen.length} ${chosen.length === 1 ? "row" : "rows"})`;
  };
  form.hidden = false;
  form.addEventListener("input", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  update();
}
