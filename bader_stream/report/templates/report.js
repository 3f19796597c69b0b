// Joins the table of genes to its filters, the plots and the gene sets.
const root = document.getElementById("genes");
const named = ["gene_id", "gene_name", "parent_gene"].filter((key) => key in genes);
const [searchBox, callBox, leastBox, pasteBox, listLine] = ["input", ".call", ".least", ".pasted", ".chosen-list"].map((s) => root.querySelector(s));
let listed = null;

const FILTERS = {
  "": () => true,
  called: (row) => genes.call[row] !== "none",
  up: (row) => genes.call[row] === "up",
  down: (row) => genes.call[row] === "down",
  none: (row) => genes.call[row] === "none",
  adjusted: passesAdjusted,
  unchanged: (row) => genes.unchanged[row],
  not_converged: (row) => genes.status[row] === "not_converged",
};

function wanted() {
  const passes = FILTERS[callBox.value];
  const least = Math.abs(Number(leastBox.value));
  return (row) => (!listed || listed.has(row)) && passes(row) && (!least || Math.abs(genes[SIZE][row]) >= least);
}

function list(rows, words) {
  listed = rows;
  listLine.hidden = !rows;
  listLine.firstChild.textContent = words;
  geneTable.refresh();
}

function clearFilters(rows = null, words = "") {
  for (const box of [searchBox, callBox, leastBox, pasteBox]) box.value = "";
  list(rows, words);
}

function openGene(row) {
  if (geneTable.open(row)) return;
  clearFilters();
  geneTable.open(row);
}

// A list clears the other filters, so that all that was found shows.
function listPasted() {
  const found = findPasted(pasteBox.value);
  const missing = [...found.keys()].filter((name) => !found.get(name).length);
  const lacking = missing.length ? ` Not found: ${missing.slice(0, 10).join(", ")}${missing.length > 10 ? " and more" : ""}.` : "";
  for (const box of [searchBox, callBox, leastBox]) box.value = "";
  list(found.size ? new Set([...found.values()].flat()) : null, `Found ${found.size - missing.length} of ${found.size}.${lacking}`);
}

// Where the gene's view stands below the table, as on a phone, it may be off the screen.
function revealGene() {
  const { top } = detail.getBoundingClientRect();
  if (top >= root.getBoundingClientRect().bottom) detail.scrollIntoView();
}

function sizeHeading() {
  if (data.joint) return sizeIsLargest ? "Largest log2 change" : "Size, log2";
  return data.slope ? "log2 change per unit" : "log2 change";
}

const estimates = sizeIsLargest ? [SIZE, ...data.genes.coefficients] : [SIZE, "ci_low", "ci_high"];
const unshrunk = data.joint ? [] : ["log2_fold_change_unshrunk", "ci_low_unshrunk", "ci_high_unshrunk"];
// In a very long table, only the most certain rows have these.
const partial = [...estimates, ...unshrunk].filter((key) => genes[key].length < genes.call.length);
if (partial.length) root.querySelector(".rounding").append(` Beyond the ${amount(genes[partial[0]].length)} most certain rows, it has NA for ${partial.join(", ")}.`);

const geneTable = browse(root, genes, [
  { key: "gene_id", heading: data.usage ? "Feature" : "Gene", isId: true, wide: "gene_name" in genes && !data.usage && genes.gene_name.every(Boolean) },
  { key: "gene_name", heading: "Name", isId: true, wide: data.usage || !genes.gene_name?.every(Boolean) },
  { key: "base_mean", heading: "Mean count", format: amount, wide: true },
  { key: SIZE, heading: sizeHeading(), format: (value) => (known(value) ? brief(value) : "–"), colour: (row) => genes.call[row] },
  !sizeIsLargest && { key: "ci_low", heading: "95% interval", format: (low, row) => range(low, genes.ci_high[row]), wide: true },
  { key: "prob_de", heading: "P(change)", format: fixed(3), wide: true },
  { key: "s_value", heading: "s-value", format: small },
  { key: "stat", heading: "stat", format: fixed(1), wide: true },
  { key: "p_adjusted", heading: "Adjusted p", format: pValue, wide: true },
  genes.status.includes("not_converged") && { key: "status", heading: "Status", wide: true },
  { key: "call", heading: "Call" },
].filter(Boolean), {
  spare: ["prob_de", "base_mean", "stat", "ci_low", "p_adjusted", "status"],
  searched: named,
  saved: [...named, "base_mean", ...estimates, "prob_de", "s_value", "stat", "call", "status", "share_a", "share_b", ...unshrunk, "p_value", "p_adjusted", "unchanged"],
  wanted,
  choose(row, byReader) {
    showGene(row, openGene);
    if (byReader) revealGene();
  },
  chooseFirst: true,
});
callBox.onchange = leastBox.oninput = geneTable.refresh;
pasteBox.oninput = listPasted;
listLine.querySelector("button").onclick = () => clearFilters();
geneTable.refresh();

function goToGene(row) {
  openGene(row);
  detail.scrollIntoView();
}

const sizeTitle = sizeIsLargest ? "largest log2 change" : data.change;
scatter(document.getElementById("ma"), genes.base_mean, genes[SIZE], { log: true, xTitle: "mean normalised count", yTitle: sizeTitle }, goToGene);
scatter(document.getElementById("volcano"), genes[SIZE], genes.stat.map(Math.abs), { xTitle: sizeTitle, yTitle: "evidence: |stat|", fromZero: true }, goToGene);

if (data.calledGenes?.gene_id.length) {
  const called = data.calledGenes;
  browse(document.getElementById("called-genes"), called, [
    { key: "gene_id", heading: "Gene", isId: true },
    { key: "gene_name", heading: "Name", isId: true, wide: true },
    { key: "features", heading: "Features", format: amount, wide: true },
    { key: "features_called", heading: "Features called", format: amount },
    { key: "top_feature", heading: "Most certain feature", isId: true, wide: true },
    { key: "prob_usage", heading: "P(change)", format: fixed(3), wide: true },
    { key: "s_value", heading: "s-value", format: small },
  ], {
    searched: ["gene_id", "gene_name"],
    saved: Object.keys(called),
    choose(row) {
      const features = [...genes.call.keys()].filter((feature) => genes.parent_gene[feature] === called.gene_id[row]);
      clearFilters(new Set(features), features.length ? `The features of ${called.gene_id[row]}.` : `This page lacks the features of ${called.gene_id[row]}.`);
      root.scrollIntoView();
    },
  }).refresh();
}

if (data.sets) {
  const sets = data.sets;
  const directional = "q_up" in sets;
  browse(document.getElementById("sets"), sets, [
    { key: "name", heading: "Gene set" },
    { key: "direction", heading: "Direction", wide: true },
    { key: "size", heading: "Genes", format: amount, wide: directional },
    { key: "expected_de", heading: "Expected changed", format: fixed(1), wide: true },
    { key: "ratio", heading: "Ratio", format: fixed(2), wide: true },
    { key: "ratio_low", heading: "95% interval", format: (low, row) => range(low, sets.ratio_high[row]), wide: true },
    { key: "prob_enriched", heading: "P(enriched)", format: fixed(3), wide: true },
    { key: "q_value", heading: "q, enriched", format: small },
    { key: "q_up", heading: "q, up", format: small },
    { key: "q_down", heading: "q, down", format: small },
  ], {
    searched: ["gene_set"],
    saved: Object.keys(sets).filter((key) => !["name", "members"].includes(key)),
    choose(row) {
      const stored = row < sets.members.length;
      clearFilters(new Set(stored ? rowsOf(sets.members[row]) : []), stored ? `The genes of ${sets.name[row]}.` : `This page lacks the genes of ${sets.name[row]}. Paste them to list them.`);
      root.scrollIntoView();
    },
  }).refresh();
}
