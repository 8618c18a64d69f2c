for (const section of document.querySelectorAll("section.table")) {
  const body = section.querySelector("tbody");
  const rows = [...body.rows];
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  section.querySelector("input").addEventListener("input", (event) => {
    const words = event.target.value.toLowerCase().split(/\s+/);
    rows.forEach((row, index) => (row.hidden = !words.every((word) => texts[index].includes(word))));
  });

  const headers = [...section.querySelectorAll("th")];
  headers.forEach((header, column) =>
    header.addEventListener("click", () => {
      const isNumeric = header.classList.contains("number");
      const current = header.getAttribute("aria-sort");
      const descends = current ? current === "ascending" : isNumeric;
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", descends ? "descending" : "ascending");
      const key = ({ dataset, textContent }) => {
        if (isNumeric) return parseFloat(dataset.value ?? textContent.replaceAll(",", ""));
        return /^0x[0-9a-f]+/.test(textContent) ? textContent.split(" ")[0].padStart(18) : textContent;
      };
      const keyed = rows.map((row) => [key(row.cells[column]), row]);
      // Cells without a number go last in either order.
      keyed.sort(([a], [b]) => Number.isNaN(a) - Number.isNaN(b) || ((a > b) - (a < b)) * (descends ? -1 : 1));
      body.append(...keyed.map(([, row]) => row));
    }),
  );
}
