for (const heading of document.querySelectorAll("table.sortable thead th")) {
  heading.querySelector("button")?.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const rows = [...body.rows].sort((first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      const [hasA, hasB] = [a, b].map((cell) => "value" in cell.dataset);
      if (hasA && hasB) return sign * (a.dataset.value - b.dataset.value);
      // Cells with no figure stay at the bottom in either direction.
      return hasB - hasA || sign * a.textContent.localeCompare(b.textContent);
    });
    body.append(...rows);
  });
}

const switches = [...document.querySelectorAll("input[data-series]")];
function showSeries() {
  for (const box of switches) document.getElementById(box.dataset.series).classList.toggle("off", !box.checked);
}
for (const box of switches) box.addEventListener("change", showSeries);
for (const button of document.querySelectorAll("button[data-all]")) {
  button.addEventListener("click", () => {
    for (const box of switches) box.checked = button.dataset.all === "on";
    showSeries();
  });
}
showSeries();
