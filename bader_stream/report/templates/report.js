"use strict";
// Users' text reaches the page through textContent alone.
const data = JSON.parse(document.getElementById("data").textContent);
const PAGE = 15;
const UP = "#c8442b", DOWN = "#2166ac", INK = "#23272e", GROUP_COLOURS = ["#5b6470", "#d98a00"];

const fixed = (digits) => (value) => (value === null ? "–" : value.toFixed(digits));
const amount = (value) => (value === null ? "–" : value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 }));
const small = (value) => (value === null ? "–" : value < 0.001 ? "< 0.001" : value.toFixed(3));
const range = (low, high) => (low === null ? "–" : `${low.toFixed(2)} to ${high === null ? "∞" : high.toFixed(2)}`);

function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

// A searchable, sortable, paged table. A column is [key, heading] for text, or [key, heading, format] for numbers.
function browse(root, table, columns, choose) {
  columns = columns.filter(([key]) => key in table);
  const all = table[columns[0][0]].map((_, row) => row);
  const searched = columns.filter(([key, , format]) => !format && !["direction", "call"].includes(key)).map(([key]) => table[key]);
  const [search, count, previous, next, body] = ["input", ".count", ".previous", ".next", "tbody"].map((s) => root.querySelector(s));
  let rows = all, first = 0, order = null, chosen = null;

  function show() {
    body.replaceChildren();
    for (const row of rows.slice(first, first + PAGE)) {
      const line = add(body, "tr", undefined, row === chosen ? "chosen" : "");
      for (const [key, , format, colour] of columns) {
        const value = table[key][row];
        add(line, "td", format ? format(value, row) : value, format ? `number ${colour ? colour(row) : ""}` : "");
      }
      if (!choose) continue;
      line.tabIndex = 0;
      line.onclick = () => pick(row, line);
      line.onkeydown = (event) => { if (event.key === "Enter") pick(row, line); };
    }
    const last = Math.min(first + PAGE, rows.length);
    count.textContent = rows.length ? `${first + 1} to ${last} of ${rows.length.toLocaleString("en")}` : "No match";
    previous.disabled = first === 0;
    next.disabled = last === rows.length;
  }

  function pick(row, line) {
    chosen = row;
    for (const other of body.children) other.classList.toggle("chosen", other === line);
    choose(row);
  }

  function refresh() {
    const words = search.value.trim().toLowerCase();
    rows = all.filter((row) => searched.some((texts) => texts[row].toLowerCase().includes(words)));
    if (order) {
      const values = table[order.key], compare = new Intl.Collator("en", { numeric: true }).compare;
      rows.sort((a, b) => (values[a] === null) - (values[b] === null)
        || order.sign * (order.text ? compare(values[a], values[b]) : values[a] - values[b]));
    }
    first = 0;
    show();
    if (choose && rows.length) pick(rows[0], body.firstChild);
  }

  const head = root.querySelector("thead tr");
  for (const [key, heading, format] of columns) {
    const cell = add(head, "th", undefined, format ? "number" : "");
    add(cell, "button", heading);
    cell.onclick = () => {
      order = { key, text: !format, sign: order && order.key === key ? -order.sign : 1 };
      for (const other of head.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
      refresh();
    };
  }
  search.oninput = refresh;
  previous.onclick = () => { first -= PAGE; show(); };
  next.onclick = () => { first += PAGE; show(); };
  refresh();
}

function shape(svg, tag, attributes, text) {
  const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
}

// Draws an axis at height y, and returns the map from values to x.
function axis(svg, low, high, left, y, title) {
  const x = (value) => left + ((value - low) / (high - low)) * (300 - left);
  const unit = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = unit * [1, 2, 5, 10].find((factor) => (high - low) / (unit * factor) <= (high > 9999 ? 3 : 5));
  shape(svg, "line", { x1: left, x2: 300, y1: y, y2: y, stroke: "#6b7280" });
  for (let tick = Math.ceil(low / step); tick * step <= high; tick++) {
    const label = (tick * step + 0).toLocaleString("en", { maximumFractionDigits: 4 });
    shape(svg, "line", { x1: x(tick * step), x2: x(tick * step), y1: y, y2: y + 4, stroke: "#6b7280" });
    shape(svg, "text", { x: x(tick * step), y: y + 16, "text-anchor": "middle" }, label);
  }
  shape(svg, "text", { x: 160, y: y + 31, "text-anchor": "middle" }, title);
  return x;
}

function drawPosterior(svg, genes, row) {
  svg.replaceChildren();
  if (genes.prob_de[row] === null) return;
  if (!genes.heights) return shape(svg, "text", { x: 0, y: 80 }, "To see the posterior, run with --keep fold-change.");
  const heights = [...atob(genes.heights[row])].map((character) => character.charCodeAt(0));
  const [low, high] = genes.range[row], whole = heights.reduce((a, b) => a + b, 0) || 1;
  const shares = heights.map((height) => (height / whole) * genes.prob_de[row]), spike = 1 - genes.prob_de[row];
  const margin = 0.08 * (Math.max(high, 0) - Math.min(low, 0)) || 1;
  const x = axis(svg, Math.min(low, 0) - margin, Math.max(high, 0) + margin, 20, 132, "log2 fold change");
  const scale = 108 / Math.max(spike, ...shares), width = (high - low) / shares.length;
  shares.forEach((share, bin) => shape(svg, "rect", {
    x: x(low + bin * width), width: x(width) - x(0), y: 132 - share * scale, height: share * scale,
    fill: low + (bin + 0.5) * width > 0 ? UP : DOWN,
  }));
  const top = 132 - spike * scale, anchor = x(0) < 70 ? "start" : x(0) > 250 ? "end" : "middle";
  shape(svg, "line", { x1: x(0), x2: x(0), y1: 132, y2: top, stroke: INK, "stroke-width": 2 });
  shape(svg, "circle", { cx: x(0), cy: top, r: 3.5, fill: INK });
  shape(svg, "text", { x: x(0), y: top - 8, "text-anchor": anchor }, `no change: ${Math.round(100 * spike)}%`);
}

function drawCounts(svg, genes, row) {
  svg.replaceChildren();
  const groups = [genes.counts_a[row], genes.counts_b[row]];
  const x = axis(svg, 0, 1.05 * Math.max(4, ...groups.flat()), 20, 112, "normalised count in each library");
  groups.forEach((counts, group) => {
    shape(svg, "text", { x: 20, y: 18 + 48 * group }, [data.groups.a, data.groups.b][group].slice(0, 45));
    counts.forEach((value, index) => shape(svg, "circle", {
      cx: x(value), cy: 32 + 48 * group + 6 * (index % 3), r: 4.5, fill: GROUP_COLOURS[group], "fill-opacity": 0.75,
    }));
  });
}

function inWords(genes, row) {
  const change = genes.log2_fold_change[row];
  if (change === null) return "Not fitted: too few reads.";
  const ifChanged = genes.if_de[row] === null ? ""
    : ` If it does change, its log2 fold change is ${genes.if_de[row].toFixed(2)} ± ${genes.if_de_sd[row].toFixed(2)}.`;
  const called = genes.call[row] !== "none";
  const call = called
    ? `About ${(2 ** Math.abs(change)).toFixed(1)} times ${change > 0 ? "higher" : "lower"} in ${data.groups.b}.`
    : "Not called.";
  const percent = Math.round(100 * genes.prob_de[row]);
  const doubt = genes.status[row] === "ok" ? "" : " Its chains have not converged, so these numbers may be off.";
  return `${call} The probability of a change is ${percent > 99 ? "over 99" : percent}%.${called ? "" : ifChanged}${doubt}`;
}

const genes = data.genes, detail = document.getElementById("detail");
browse(document.getElementById("genes"), genes, [
  ["gene_id", "Gene"],
  ["gene_name", "Name"],
  ["base_mean", "Mean count", amount],
  ["log2_fold_change", "log2 change", fixed(2), (row) => genes.call[row]],
  ["ci_low", "95% interval", (low, row) => range(low, genes.ci_high[row])],
  ["prob_de", "P(change)", fixed(3)],
  ["s_value", "s-value", small],
  ["stat", "stat", fixed(1)],
  ["call", "Call"],
], (row) => {
  const name = genes.gene_name && genes.gene_name[row];
  detail.querySelector("h3").textContent = name ? `${name} (${genes.gene_id[row]})` : genes.gene_id[row];
  detail.querySelector(".says").textContent = inWords(genes, row);
  drawPosterior(detail.querySelector(".posterior"), genes, row);
  drawCounts(detail.querySelector(".counts"), genes, row);
});

if (data.sets) {
  browse(document.getElementById("sets"), data.sets, [
    ["gene_set", "Gene set"],
    ["direction", "Direction"],
    ["size", "Genes", (size) => size.toLocaleString("en")],
    ["expected_de", "Expected changed", fixed(1)],
    ["ratio", "Ratio", fixed(2)],
    ["ratio_low", "95% interval", (low, row) => range(low, data.sets.ratio_high[row])],
    ["prob_enriched", "P(enriched)", fixed(3)],
    ["q_value", "q, enriched", small],
    ["q_up", "q, up", small],
    ["q_down", "q, down", small],
  ]);
}
