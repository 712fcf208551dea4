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

// A browser scrolls only to what is wholly hidden, and does not know of the headings and names that stay in place.
document.addEventListener("focusin", ({ target }) => {
  const table = target.closest("table");
  if (!table || !target.matches(":focus-visible")) return;
  const { style } = table.parentElement;
  style.scrollPaddingTop = `${target.closest("thead") ? 0 : table.tHead.offsetHeight}px`;
  style.scrollPaddingLeft = `${target.closest(".name") ? 0 : (table.querySelector(".name")?.offsetWidth ?? 0)}px`;
  target.scrollIntoView({ block: "nearest", inline: "nearest" });
});

const chart = document.getElementById("curves");
const switches = [...document.querySelectorAll("input[data-series]")];
const movers = [...(chart?.querySelectorAll(".moves, .marks > path, .zeros > path") ?? [])].map((element) => {
  const { e: x, f: y } = element.transform.baseVal[0].matrix;
  return { element, x, y };
});

// The top of the axis stays, and its bottom goes down to the lowest curve that is shown.
function fitAxis() {
  const top = Number(chart.dataset.top);
  const bottom = Number(chart.dataset.bottom);
  const floors = [...chart.querySelectorAll("[data-floor]:not(.off)")].map((series) => series.dataset.floor);
  const scale = (bottom - top) / (Math.max(bottom, ...floors) - top);
  for (const group of chart.querySelectorAll(".stretches")) {
    group.setAttribute("transform", `translate(0 ${top * (1 - scale)}) scale(1 ${scale})`);
  }
  for (const { element, x, y } of movers) {
    const place = top + (y - top) * scale;
    element.setAttribute("transform", `translate(${x} ${place})`);
    if (element.matches(".tick")) element.classList.toggle("off", place > bottom + 0.5);
  }
}

function showSeries() {
  for (const box of switches) document.getElementById(box.dataset.series).classList.toggle("off", !box.checked);
  if (chart) fitAxis();
}

for (const box of switches) box.addEventListener("change", showSeries);
for (const button of document.querySelectorAll("button[data-all]")) {
  button.addEventListener("click", () => {
    for (const box of switches) box.checked = button.dataset.all === "on";
    showSeries();
  });
}
// After Back, the browser ticks the boxes again once this script has run, and sends no event of its own.
window.addEventListener("pageshow", () => {
  showSeries();
  setTimeout(showSeries);
});
