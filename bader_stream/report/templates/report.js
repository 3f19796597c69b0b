// Joins the table of genes to its filters, the plots and the gene sets.
const root = document.getElementById("genes");
const named = ["gene_id", "gene_name", "parent_gene"].filter((key) => key in genes);
const [searchBox, callBox, leastBox, pasteBox, listLine] = ["input", ".call", ".least", ".pasted", ".chosen-list"].map((s) => root.querySelector(s));
let listed = null;

function wanted() {
  const call = callBox.value;
  const least = Math.abs(Number(leastBox.value));
  return (row) => (!listed || listed.has(row))
    && (!call || (call === "called" ? genes.call[row] !== "none" : genes.call[row] === call))
    && (!least || Math.abs(genes.log2_fold_change[row]) >= least);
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

// Case and Ensembl's versions do not count. A whole line is tried before its words, since a name may have spaces.
const keyOf = (text) => text.trim().toLowerCase().replace(/^(ens[a-z]*\d+)\.\d+$/, "$1");
let rowsByKey = null;

function listPasted() {
  if (!rowsByKey) {
    rowsByKey = new Map();
    for (const key of named) {
      genes[key].forEach((text, row) => {
        const name = keyOf(text);
        if (!rowsByKey.has(name)) rowsByKey.set(name, []);
        rowsByKey.get(name).push(row);
      });
    }
  }
  const lines = pasteBox.value.split("\n").flatMap((line) => (rowsByKey.has(keyOf(line)) ? [line] : line.split(/[\s,;"]+/)));
  const names = [...new Set(lines.map((name) => name.trim()).filter(Boolean))];
  const missing = names.filter((name) => !rowsByKey.has(keyOf(name)));
  const lacking = missing.length ? ` Not found: ${missing.slice(0, 10).join(", ")}${missing.length > 10 ? " and more" : ""}.` : "";
  const rows = new Set(names.flatMap((name) => rowsByKey.get(keyOf(name)) ?? []));
  list(names.length ? rows : null, `Found ${names.length - missing.length} of ${names.length}.${lacking}`);
}

const geneTable = browse(root, genes, [
  { key: "gene_id", heading: data.usage ? "Feature" : "Gene", isId: true, wide: "gene_name" in genes && !data.usage && genes.gene_name.every(Boolean) },
  { key: "gene_name", heading: "Name", isId: true, wide: data.usage || !genes.gene_name?.every(Boolean) },
  { key: "base_mean", heading: "Mean count", format: amount, wide: true },
  { key: "log2_fold_change", heading: data.joint ? "Size, log2" : data.slope ? "log2 change per unit" : "log2 change", format: (value) => (known(value) ? brief(value) : "–"), colour: (row) => genes.call[row] },
  { key: "ci_low", heading: "95% interval", format: (low, row) => range(low, genes.ci_high[row]), wide: true },
  { key: "prob_de", heading: "P(change)", format: fixed(3), wide: true },
  { key: "s_value", heading: "s-value", format: small },
  { key: "stat", heading: "stat", format: fixed(1), wide: true },
  { key: "call", heading: "Call" },
], {
  spare: ["prob_de", "base_mean", "stat", "ci_low"],
  searched: named,
  saved: [...named, "base_mean", "log2_fold_change", "ci_low", "ci_high", "prob_de", "s_value", "stat", "call", "status", "share_a", "share_b"],
  wanted,
  choose: (row) => showGene(row, openGene),
  chooseFirst: true,
});
callBox.onchange = leastBox.oninput = geneTable.refresh;
pasteBox.oninput = listPasted;
listLine.querySelector("button").onclick = () => clearFilters();
geneTable.refresh();

function goToGene(row) {
  openGene(row);
  document.getElementById("detail").scrollIntoView({ block: "center" });
}

scatter(document.getElementById("ma"), genes.base_mean, genes.log2_fold_change, { log: true, xTitle: "mean normalised count", yTitle: data.change }, goToGene);
scatter(document.getElementById("volcano"), genes.log2_fold_change, genes.stat.map(Math.abs), { xTitle: data.change, yTitle: "evidence: |stat|", fromZero: true }, goToGene);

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
