// What each library is, from report/libraries.py: its words, its colour, and the marks that plots of libraries share.
const libraries = data.libraries;
const everyLibrary = [...libraries.names.keys()];
const columnCalled = (title) => libraries.columns.find((column) => column.title === title);
const levelOf = (column, library) => column.levels[column.codes[library]];
const donors = columnCalled(libraries.donors);
const donorOf = (library) => everyLibrary.filter((other) => (donors ? donors.codes[other] === donors.codes[library] : other === library));

const sheetWords = (library) => libraries.columns.filter(({ combined }) => !combined)
  .map((column) => `${column.title} ${levelOf(column, library) || "–"}`).join(" · ");

const isGradient = (column) => Boolean(column.numbers) && column.levels.length >= data.colours.length;

function levelColour(column, code) {
  if (isGradient(column)) {
    const share = (column.numbers[code] - column.numbers[0]) / (column.numbers.at(-1) - column.numbers[0]);
    return `hsl(${260 - 220 * share}, 70%, ${32 + 16 * share}%)`;
  }
  // Steps of the golden angle keep any number of hues apart.
  return column.levels.length <= data.colours.length ? colourOf(code) : `hsl(${code * 137.5}, 65%, ${code % 2 ? 32 : 46}%)`;
}

// The menu, legend and caption of a plot of libraries, inside `root`. A new choice of column calls `redraw`.
function libraryKey(root, firstTitles, redraw) {
  const [menu, key, said] = [".colour-by select", ".legend", ".library-says"].map((selector) => root.querySelector(selector));
  for (const { title } of libraries.columns) add(menu, "option", title);
  menu.selectedIndex = Math.max(0, libraries.columns.indexOf(firstTitles.map(columnCalled).find(Boolean)));
  menu.parentElement.hidden = !libraries.columns.length;
  const column = () => libraries.columns[menu.selectedIndex];
  let marks = new Map();

  function highlight(members, words) {
    const chosen = new Set(members);
    for (const [library, mark] of marks) mark.classList.toggle("faded", chosen.size > 0 && !chosen.has(library));
    said.textContent = words;
  }

  function drawLegend() {
    key.replaceChildren();
    if (!column()) return;
    const { title, levels, codes } = column();
    const shown = isGradient(column()) ? [0, levels.length >> 1, levels.length - 1] : levels.keys();
    for (const code of shown) {
      const entry = add(key, "span", `●\u00a0${levels[code] || "–"}`);
      const members = everyLibrary.filter((library) => codes[library] === code);
      entry.style.color = levelColour(column(), code);
      entry.onpointerenter = entry.onclick = () => highlight(members, `${title} ${levels[code]}: ${members.length} of the libraries.`);
    }
  }

  // Before each drawing of the plot.
  function reset() {
    marks = new Map();
    said.textContent = `Point at a library, or tap it, to see what it is${donors ? `, and the others of its ${donors.title}` : ""}.`;
  }

  // Colours a library's mark, and lets it say what it is.
  function describe(mark, library, heading) {
    const words = [heading, sheetWords(library)].filter(Boolean);
    mark.setAttribute("fill", column() ? levelColour(column(), column().codes[library]) : colourOf(0));
    shape(mark, "title", {}, words.join("\n"));
    for (const event of ["pointerenter", "click"]) mark.addEventListener(event, () => highlight(donorOf(library), words.join(" · ")));
    marks.set(library, mark);
  }

  for (const element of [key, root.querySelector(".of-libraries")]) {
    element.onpointerleave = (event) => { if (event.pointerType === "mouse") highlight([], said.textContent); };
    element.addEventListener("click", (event) => { if (event.target === element) highlight([], said.textContent); });
  }
  menu.onchange = () => { drawLegend(); redraw(); };
  drawLegend();
  return { column, reset, describe };
}
