// The page of several runs: one table of genes, a gene's intervals, and one question against another.
const questions = data.questions;
const everyRow = [...genes.gene_id.keys()];
const named = ["gene_id", "gene_name", "parent_gene"].filter((key) => key in genes);
const root = document.getElementById("genes");
const [searchBox, oppositeBox, listLine] = ["input", "#opposite", ".chosen-list"].map((s) => root.querySelector(s));
const wishBoxes = [...root.querySelectorAll(".wish")];
const detail = document.getElementById("detail");
const pairFigure = document.getElementById("pair");
const axisBoxes = [...document.querySelectorAll("#axes select")];

// Unpacks what report/side_by_side.py wrote.
for (const question of questions) {
  const cells = question.lines.map((line) => line.split(","));
  const numbers = (name) => {
    const index = question.columns.indexOf(name);
    return Float64Array.from(cells, (line) => Number(line[index].replace("inf", "Infinity")));
  };
  question.call = cells.map((line) => line[0]);
  [question.estimate, question.low, question.high] = question.estimates.map(numbers);
  question.adjusted = numbers("p_adjusted");
}

const MARKS = { up: "▲ ", down: "▼ ", changed: "● ", none: "" };
const QUANTITIES = { unshrunk: "log2 change", shrunk: "shrunk log2 change", largest: "largest log2 change", size: "size of the change, log2" };
const quantityOf = ({ kind, slope }) => `${QUANTITIES[kind]}${data.noun === "gene" ? "" : " of share"}${slope ? ` per unit of ${slope}` : ""}`;
const digitsOf = ({ slope }) => (slope ? brief : (value) => fixed(2)(value).replace(/^-(0\.00)$/, "$1"));

// The filters. All that they apply is read from their boxes, so that what is shown is what applies.

const asked = () => questions.map((question, index) => [question, wishBoxes[index].value]).filter(([, wish]) => wish);

function wanted() {
  const wishes = asked();
  const compared = wishes.filter(([, wish]) => wish !== "none").map(([question]) => question);
  const among = compared.length > 1 ? compared : questions;
  const goes = (row, way) => among.some(({ call }) => call[row] === way);
  const opposite = oppositeBox.checked;
  return (row) => wishes.every(([{ call }, wish]) => (wish === "called" ? call[row] !== "none" : call[row] === wish))
    && (!opposite || (goes(row, "up") && goes(row, "down")));
}

function filterWords() {
  const wishes = asked();
  const sentences = Object.entries({ called: "Called", up: "Up", down: "Down", none: "Not called" }).flatMap(([wish, words]) => {
    const titles = wishes.filter(([, given]) => given === wish).map(([{ title }]) => `“${title}”`);
    if (wish === "none" && titles.length > 1 && titles.length < wishes.length && wishes.length === questions.length) return ["Called in no other."];
    return titles.length ? [`${words} in ${titles.join(wish === "none" ? " or " : " and ")}.`] : [];
  });
  if (oppositeBox.checked) sentences.push("Up in one and down in another.");
  return sentences.join(" ");
}

// `counted` is the count that was chosen, which is of all genes and so may exceed what the page has.
function applyFilters(counted = 0) {
  const here = everyRow.filter(wanted()).length;
  const words = filterWords();
  listLine.hidden = !words;
  listLine.firstChild.textContent = here < counted ? `${words} This page has ${amount(here)} of those ${amount(counted)}.` : words;
  geneTable.refresh();
}

function setFilters(wishes = {}, opposite = false, counted = 0) {
  searchBox.value = "";
  wishBoxes.forEach((box, index) => { box.value = wishes[index] ?? ""; });
  oppositeBox.checked = opposite;
  applyFilters(counted);
}

function downloadListed() {
  const words = searchBox.value.trim().toLowerCase();
  const rows = everyRow.filter(wanted()).filter((row) => named.some((key) => genes[key][row].toLowerCase().includes(words)));
  const header = [...named, ...questions.flatMap(({ name, columns }) => columns.map((column) => `${column}[${name}]`))];
  const cellsOf = (row) => [...named.map((key) => cellOf(genes[key][row])), ...questions.flatMap(({ lines }) => lines[row].split(","))];
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([header, ...rows.map(cellsOf)].map((cells) => `${cells.join("\t")}\n`), { type: "text/tab-separated-values" }));
  link.download = "genes-shown.tsv";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// One gene in every question.

let chosenRow = null;

function resultWords(question, row) {
  const { estimate, low, high, adjusted, joint } = question;
  const digits = digitsOf(question);
  if (!known(estimate[row])) return "Too few reads.";
  const change = joint ? `${quantityOf(question)} ${digits(estimate[row])}` : `${digits(estimate[row])} (${digits(low[row])} to ${digits(high[row])})`;
  return known(adjusted[row]) ? `${change}, adjusted p ${small(adjusted[row])}` : change;
}

function addResult(question, row) {
  const box = add(detail, "div", undefined, "question");
  const call = question.call[row];
  const heading = add(box, "p", undefined, "heading");
  add(heading, "strong", question.title);
  add(heading, "span", call === "none" ? "not called" : `${MARKS[call]}${call}`, call);
  add(box, "p", resultWords(question, row), "result");
  return box;
}

function addDrawing(parent, height) {
  const svg = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  svg.setAttribute("viewBox", `0 0 320 ${height}`);
  return svg;
}

// Questions with the same units, on one axis.
function addIntervals(group, row) {
  const ends = group.flatMap(({ low, high }) => [low[row], high[row]]).filter(Number.isFinite);
  const [least, most] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const margin = 0.05 * (most - least) || 1;
  const x = scale(least - margin, most + margin, 8, 312, false, 6);
  const place = (value) => Math.min(Math.max(x(value), 8), 312);
  for (const question of group) {
    const box = addResult(question, row);
    if (!known(question.estimate[row])) continue;
    const svg = addDrawing(box, 18);
    const colour = { up: UP, down: DOWN, none: AXIS }[question.call[row]];
    for (const [tick] of x.ticks) shape(svg, "line", { x1: x(tick), x2: x(tick), y1: 0, y2: 18, stroke: tick ? "#d9dde3" : INK, class: tick ? "" : "zero" });
    shape(svg, "line", { x1: place(question.low[row]), x2: place(question.high[row]), y1: 9, y2: 9, stroke: colour, "stroke-width": 2, class: "interval" });
    shape(svg, "circle", { cx: place(question.estimate[row]), cy: 9, r: 3.5, fill: colour });
  }
  if (ends.length) bottomAxis(addDrawing(detail, 38), x, x.ticks, 8, 4, `${quantityOf(group[0])}, 95% interval`);
}

function showGene(row) {
  chosenRow = row;
  detail.replaceChildren();
  add(detail, "h3", row === null ? "No match" : nameOf(row));
  drawGuides();
  if (row === null) return;
  if (genes.parent_gene?.[row]) add(detail, "p", `Of the gene ${genes.parent_gene[row]}`, "parent");
  const signed = questions.filter(({ joint }) => !joint);
  for (const quantity of new Set(signed.map(quantityOf))) addIntervals(signed.filter((question) => quantityOf(question) === quantity), row);
  for (const question of questions.filter(({ joint }) => joint)) addResult(question, row);
}

function goToGene(row) {
  if (!geneTable.open(row)) {
    setFilters();
    geneTable.open(row);
  }
  detail.scrollIntoView({ block: "nearest" });
}

// One question against another.

let plotted = null;

function drawPair() {
  if (!pairFigure) return;
  const [across, upward] = axisBoxes.map((box) => questions[box.value]);
  // scatter() colours by `genes.call`: its three colours here stand for a call in neither, in one and in both.
  genes.call = everyRow.map((row) => ["none", "down", "up"][[across, upward].filter(({ call }) => call[row] !== "none").length]);
  plotted = {
    xs: [...across.estimate],
    ys: [...upward.estimate],
    alike: !across.joint && quantityOf(across) === quantityOf(upward),
  };
  plotted.rows = everyRow.filter((row) => Number.isFinite(plotted.xs[row]) && Number.isFinite(plotted.ys[row]));
  const quantities = plotted.alike ? `Both axes are the ${quantityOf(across)}, and the dashed line is where they are equal.` : `Across is the ${quantityOf(across)}, and up is the ${quantityOf(upward)}.`;
  pairFigure.querySelector(".says").textContent = `${data.noun === "gene" ? "Genes" : "Features"} with enough reads in both: ${amount(plotted.rows.length)}. ${quantities}`;
  // A new canvas, so that no earlier plot draws on it when the window changes size.
  const canvas = pairFigure.querySelector("canvas");
  canvas.replaceWith(canvas.cloneNode());
  if (plotted.rows.length) scatter(pairFigure, plotted.xs, plotted.ys, { xTitle: across.title, yTitle: upward.title }, goToGene);
  drawGuides();
}

// Over the dots: the lines of no change and of equal changes, and a ring about the chosen gene.
function drawGuides() {
  if (!plotted) return;
  const { xs, ys, rows, alike } = plotted;
  const [svg, canvas] = ["svg", "canvas"].map((s) => pairFigure.querySelector(s));
  svg.replaceChildren();
  if (!rows.length) return;
  if (rows.includes(chosenRow)) {
    const [cx, cy] = canvas.placeOf(chosenRow);
    shape(svg, "circle", { cx, cy, r: 7, fill: "none", stroke: INK, "stroke-width": 1.5 });
  }
  const extreme = (pick, values) => rows.reduce((found, row) => pick(found, values[row]), values[rows[0]]);
  const [left, right, bottom, top] = [xs, ys].flatMap((values) => [extreme(Math.min, values), extreme(Math.max, values)]);
  // The canvas places only rows, so any other point takes the spare row after the last.
  const spare = everyRow.length;
  const place = (x, y) => {
    [xs[spare], ys[spare]] = [x, y];
    return canvas.placeOf(spare);
  };
  if (left < 0 && right > 0) polyline(svg, [place(0, bottom), place(0, top)], { stroke: INK, opacity: 0.35 });
  if (bottom < 0 && top > 0) polyline(svg, [place(left, 0), place(right, 0)], { stroke: INK, opacity: 0.35 });
  const [low, high] = [Math.max(left, bottom), Math.min(right, top)];
  if (alike && low < high) polyline(svg, [place(low, low), place(high, high)], { stroke: INK, "stroke-dasharray": "5 4", opacity: 0.6 });
}

// The table, and what joins the parts.

const hasNames = "gene_name" in genes && data.noun === "gene" && genes.gene_name.every(Boolean);
const table = Object.fromEntries([...named.map((key) => [key, genes[key]]), ...questions.map(({ estimate }, index) => [`question${index}`, estimate])]);
const geneTable = browse(root, table, [
  { key: "gene_id", heading: data.noun === "gene" ? "Gene" : "Feature", wide: hasNames },
  { key: "gene_name", heading: "Name", wide: !hasNames },
  ...questions.map(({ title, call, slope }, index) => ({
    key: `question${index}`,
    heading: slope ? `${title}, per unit` : title,
    format: (value, row) => (known(value) ? `${MARKS[call[row]]}${digitsOf({ slope })(value)}` : "–"),
    colour: (row) => call[row],
  })),
], { searched: named, saved: [], wanted, choose: showGene, chooseFirst: true });

root.querySelector(".download").onclick = downloadListed;
root.querySelector("tbody").addEventListener("click", () => detail.scrollIntoView({ block: "nearest" }));
listLine.querySelector("button").onclick = () => setFilters();
for (const box of [...wishBoxes, oppositeBox]) box.onchange = () => applyFilters();
for (const box of axisBoxes) box.onchange = drawPair;
for (const link of document.querySelectorAll("[data-count]")) {
  link.onclick = () => {
    const wishes = JSON.parse(link.dataset.wishes);
    setFilters(wishes, "opposite" in link.dataset, Number(link.dataset.count));
    const pair = Object.keys(wishes).filter((index) => wishes[index] === "called");
    if (pair.length !== 2) return;
    axisBoxes.forEach((box, axis) => { box.value = pair[axis]; });
    drawPair();
  };
}
if (pairFigure) new ResizeObserver(drawGuides).observe(pairFigure);
// After Back or Forward, a browser fills the boxes again once this script has run, and before this event.
addEventListener("pageshow", () => {
  applyFilters();
  drawPair();
});
