// The view of one gene.
const posteriors = data.genes.posteriors && { range: numbersOf(data.genes.posteriors.range), heights: bytesOf(data.genes.posteriors.heights) };

// The slab's range and heights: from the draws or, for a row that has none in the page, a density with its moments.
function slabOf(row) {
  const bins = posteriors ? data.genes.posteriors.bins : 24;
  if (posteriors && 2 * row < posteriors.range.length && posteriors.range[2 * row] < posteriors.range[2 * row + 1]) {
    return [posteriors.range[2 * row], posteriors.range[2 * row + 1], [...posteriors.heights.subarray(row * bins, (row + 1) * bins)], ""];
  }
  const mean = genes.log2_fold_change_if_de[row];
  const sd = genes.log2_fold_change_if_de_sd[row];
  if (!(sd > 0)) return [0, 0, [], ""];
  const [low, high] = [data.joint ? Math.max(mean - 3 * sd, 0) : mean - 3 * sd, mean + 3 * sd];
  // A joint test's size is never negative, so it gets a gamma density.
  const logDensity = (value) => (data.joint ? ((mean / sd) ** 2 - 1) * Math.log(value / mean) - (value - mean) * mean / sd ** 2 : -(((value - mean) / sd) ** 2) / 2);
  const heights = Array.from({ length: bins }, (_, bin) => Math.exp(logDensity(low + (high - low) * (bin + 0.5) / bins)));
  return [low, high, heights, " (the shape is approximate)"];
}

function drawPosterior(svg, row) {
  if (!known(genes.prob_de[row])) return;
  const [low, high, heights, note] = slabOf(row);
  const whole = heights.reduce((a, b) => a + b, 0) || 1;
  const spike = 1 - genes.prob_de[row];
  const shares = heights.map((height) => (height / whole) * genes.prob_de[row]);
  const width = (high - low) / shares.length;
  const margin = 0.08 * (Math.max(high, 0) - Math.min(low, 0)) || 1;
  const pixelsPerShare = 86 / Math.max(spike, ...shares, 1e-9);
  const x = scale(Math.min(low, 0) - margin, Math.max(high, 0) + margin, 12, 312, false, 5);
  bottomAxis(svg, x, x.ticks, 12, 116, sizeIsLargest ? "root mean square of the coefficients, log2" : data.change);
  shares.forEach((share, bin) => shape(svg, "rect", {
    x: x(low + bin * width), width: x(width) - x(0), y: 116 - share * pixelsPerShare, height: share * pixelsPerShare, fill: low + (bin + 0.5) * width > 0 ? UP : DOWN,
  }));
  shape(svg, "line", { x1: x(0), x2: x(0), y1: 116, y2: 116 - spike * pixelsPerShare, stroke: INK, "stroke-width": 2 });
  shape(svg, "circle", { cx: x(0), cy: 116 - spike * pixelsPerShare, r: 3.5, fill: INK });
  shape(svg, "text", { x: 4, y: 16, class: "spike" }, `● no change: ${Math.round(100 * spike)}%${note}`);
}

const featureRanks = data.usage && rowsOf(data.genes.parents.ranks);

function drawFeatures(svg, row, open) {
  const parent = genes.parent_gene[row];
  const keys = ["share_a", "share_b", "share"].filter((key) => key in genes);
  if (!parent) return;
  const rows = [...genes.call.keys()].filter((other) => genes.parent_gene[other] === parent).sort((a, b) => featureRanks[a] - featureRanks[b]);
  const share = (key, other) => 100 * (genes[key][other] || 0);
  const top = Math.max(...keys.flatMap((key) => rows.map((other) => share(key, other))));
  const x = scale(-0.5, rows.length - 0.5, 38, 312, false, 5);
  const y = scale(0, 1.05 * top || 1, 154, 22, false, 4);
  const width = x(1) - x(0);
  leftAxis(svg, y, 38, (text) => `${text}%`);
  bottomAxis(svg, x, rows.map((_, index) => [index, String(index + 1)]), 38, 156, `features of ${parent}`);
  legend(svg, keys.length > 1 ? data.groups : ["share of the gene"], 12);
  keys.forEach((key, index) => polyline(svg, rows.map((other, index) => [x(index), y(share(key, other))]), { stroke: colourOf(index), "stroke-width": 2 }));
  rows.forEach((other, index) => {
    const band = shape(svg, "rect", {
      x: x(index - 0.5), width, y: 22, height: 134, fill: genes.call[other] === "down" ? DOWN : UP,
      "fill-opacity": genes.call[other] === "none" ? 0 : 0.15, stroke: other === row ? INK : "none", "stroke-width": 0.6,
    });
    shape(band, "title", {}, genes.gene_id[other]);
    band.onclick = () => open(other);
  });
}

function inWords(row) {
  const change = genes[SIZE][row];
  const called = genes.call[row] !== "none";
  const times = 2 ** Math.abs(change);
  if (!known(change)) return `Not fitted: too few reads${data.usage ? ", or alone in its gene" : ""}.`;
  const size = times.toLocaleString("en", { maximumSignificantDigits: times < 1.2 ? 3 : 2 });
  const perUnit = data.slope ? ` for each unit of ${data.slope}` : "";
  let call;
  if (!called) {
    call = "Not called.";
  } else if (data.groups[1]) {
    call = `${data.usage ? "Its share is about" : "About"} ${size} times ${change > 0 ? "higher" : "lower"} in ${data.groups[1]}.`;
  } else if (data.joint) {
    call = `Called, with ${sizeIsLargest ? "a largest change" : "a size"} of ${brief(change)} in log2.`;
  } else {
    call = `Called, with a log2 change of ${brief(change)}${perUnit}.`;
  }
  const mean = genes.log2_fold_change_if_de[row];
  const percent = Math.round(100 * genes.prob_de[row]);
  const ifChanged = called || sizeIsLargest || !known(mean) ? "" : ` If it does change, that is by ${brief(mean)} ± ${brief(genes.log2_fold_change_if_de_sd[row])} in log2${perUnit}.`;
  const doubt = genes.status[row] === "ok" ? "" : " Its chains have not converged (status not_converged), so these numbers may be off.";
  const share = genes.variance_share?.[row];
  const donors = known(share) ? ` Of its biological variance, ${Math.round(100 * share)}% is due to ${data.random}.` : "";
  return `${call} The probability of a change is ${percent > 99 ? "over 99" : percent}%.${ifChanged}${donors}${doubt}`;
}

// What the gene's own counts say, without the other genes' prior.
function testInWords(row) {
  if (!known(genes.p_value?.[row])) return "";
  const [estimate, low, high] = ["log2_fold_change_unshrunk", "ci_low_unshrunk", "ci_high_unshrunk"].map((key) => genes[key][row]);
  const size = data.joint || !known(low) ? "" : `log2 change ${brief(estimate)} (95% confidence interval ${range(low, high)}), `;
  const unchanged = genes.unchanged?.[row] ? " It is unchanged: any change is surely less than twofold." : "";
  // A line may not break at an exponent's sign.
  const [raw, adjusted] = [genes.p_value[row], genes.p_adjusted[row]].map((value) => pValue(value).replace("-", "\u2011"));
  return `By its counts alone: ${size}p-value ${raw}, adjusted ${adjusted}.${unchanged}`;
}

function showGene(row, open) {
  const part = (selector) => document.querySelector(`#detail ${selector}`);
  const counts = row === null ? null : countsOf(row);
  for (const element of document.querySelectorAll("#detail svg, #detail thead, #detail tbody")) element.replaceChildren();
  part("h3").textContent = row === null ? "No match" : nameOf(row);
  part(".says").textContent = row === null ? "Change the search or the filters." : inWords(row);
  part(".tested").textContent = row === null ? "" : testInWords(row);
  part("details").hidden = part(".library-key").hidden = part(".library-says").hidden = !counts;
  if (row === null) return;
  if (data.usage) drawFeatures(part(".features"), row, open);
  showCounts(row, counts);
  drawPosterior(part(".posterior"), row);
}
