// Sorts a table by the heading that is clicked: figures with the worst first, and then the other way.
"use strict";
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const table = heading.closest("table"), column = heading.cellIndex;
    const isFigure = heading.classList.contains("number"), now = heading.getAttribute("aria-sort");
    const descending = now ? now === "ascending" : isFigure, sign = descending ? -1 : 1;
    const words = new Intl.Collator("en", { numeric: true });
    const compare = (one, other) => {
      if (!isFigure) return sign * words.compare(one.textContent, other.textContent);
      const [a, b] = [one, other].map((cell) => Number(cell.dataset.value));
      return Number.isNaN(a) - Number.isNaN(b) || sign * ((a > b) - (a < b)); // what was not measured stays last
    };
    const [body] = table.tBodies;
    body.append(...[...body.rows].sort((one, other) => compare(one.cells[column], other.cells[column])));
    for (const each of table.querySelectorAll("th")) each.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  });
}
