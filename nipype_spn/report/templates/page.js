"use strict";

// A click on a header sorts by that column: numbers by their exact value, empty cells last.
const collator = new Intl.Collator("en", { numeric: true });

function sortTable(header) {
  const body = header.closest("table").tBodies[0];
  const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const value = (cell) => Number(cell.dataset.value.replace("inf", "Infinity"));
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
    if ("value" in a.dataset) return direction * (value(a) - value(b)) || 0;
    return direction * collator.compare(a.textContent, b.textContent);
  });
  body.append(...rows);
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => sortTable(button.parentElement));
}

// A figure's file name saves the copy that the page holds, so it works wherever the page is sent.
for (const image of document.querySelectorAll("img.plot")) {
  const name = image.parentElement.querySelector(".file");
  const link = document.createElement("a");
  link.href = image.src;
  link.download = name.textContent.split("/").pop();
  link.textContent = name.textContent;
  name.replaceChildren(link);
}
