// One gene's counts in each library, as a plot and as a list.
const MOST_NAMED = 16;
const MOST_STRIPS = 4;
const detail = document.getElementById("detail");
let redrawCounts = () => {};
const countKey = libraryKey(detail, [libraries.series, libraries.second, libraries.along], () => redrawCounts());
const NO_COUNT = data.usage ? "no reads of the gene" : "offset of zero";

// The design's fit at each point of its curve, if it has one. It needs a count from every library.
function fittedCounts(row, counts) {
  const coefficients = data.genes.coefficients.map((name) => Math.LN2 * genes[name][row]);
  if (!layout.curve || !coefficients.length || ![...coefficients, ...counts].every(known)) return [];
  const dot = (values, weights, point) => values.reduce((sum, value, i) => sum + value * weights[point * values.length + i], 0);
  const logs = counts.map((count) => Math.log(count + 0.5));
  const weights = [layout.curve.from_logs, layout.curve.from_coefficients].map(numbersOf);
  return layout.curve.x.map((_, point) => Math.exp(dot(logs, weights[0], point) + dot(coefficients, weights[1], point)));
}

function drawFit(svg, fitted, x, y) {
  const points = fitted.map((count, point) => [x(layout.curve.x[point]), y(count)]);
  const isColouredBySeries = countKey.column()?.title === libraries.series;
  layout.names.forEach((_, series) => polyline(svg, points.filter((__, point) => layout.curve.series[point] === series), {
    class: "fit", stroke: isColouredBySeries ? levelColour(countKey.column(), series) : AXIS, "stroke-width": 2,
  }));
}

// Beside each point, moved down as far as it takes to keep clear of the others in its column.
function nameLibraries(svg, positions) {
  for (const column of new Set(layout.x)) {
    const members = [...layout.x.keys()].filter((i) => layout.x[i] === column && known(positions[i][1])).sort((a, b) => positions[a][1] - positions[b][1]);
    const side = column === Math.min(...layout.x) ? -1 : 1;
    const heights = [];
    for (const i of members) heights.push(Math.max(positions[i][1], (heights.at(-1) ?? 0) + 10));
    const lift = Math.max(0, heights.at(-1) - 190);
    members.forEach((i, index) => shape(svg, "text", {
      x: positions[i][0] + 8 * side, y: heights[index] - lift + 3, "text-anchor": side < 0 ? "end" : "start", class: "library",
    }, libraries.labels[i]));
  }
}

const countInWords = (count) => (known(count) ? `${data.genes.counts.size === 1 ? "≈ " : ""}${amount(count)}` : NO_COUNT);

function drawCounts(svg, row, counts) {
  if (!counts) return shape(svg, "text", { x: 4, y: 110 }, "Its counts are left out, to keep this page small.");
  if (!counts.some(known)) return shape(svg, "text", { x: 4, y: 110 }, "No library has a count to show.");
  const fitted = fittedCounts(row, counts);
  const drawn = [...counts.filter(known).map((count) => count + 0.5), ...fitted];
  const high = 1.3 * Math.max(...drawn);
  const y = scale(Math.min(Math.min(...drawn) / 1.3, high / 5), high, 194, 20, true, 6);
  const [left, right] = [Math.min(...layout.x), Math.max(...layout.x)];
  const named = counts.length <= MOST_NAMED && layout.ticks.length === 2;
  let marginShare = 0.05;
  if (named) marginShare = 1.2;
  else if (layout.ticks.length) marginShare = 0.5 / (layout.ticks.length - 1);
  const margin = marginShare * (right - left) || 1;
  const x = scale(left - margin, right + margin, 38, 312, false, 5);
  const jittered = layout.ticks.length > 0 && !named && !layout.joined.length;
  const jitterWidth = jittered ? 110 / layout.ticks.length : 0;
  // Where points are jittered, each of a few colours has its own strip.
  const colours = countKey.column();
  const strips = colours && colours.title !== libraries.along && colours.levels.length <= MOST_STRIPS ? colours.levels.length : 1;
  // Multiples of the golden ratio spread the points evenly.
  const shift = (i) => ((strips > 1 ? colours.codes[i] : 0) + 0.1 + 0.8 * ((i * 0.618) % 1)) / strips - 0.5;
  const positions = counts.map((count, i) => [x(layout.x[i]) + jitterWidth * shift(i), y(count + 0.5)]);
  leftAxis(svg, y, 38);
  bottomAxis(svg, x, layout.ticks.length ? layout.ticks.map(([at, text]) => [at, clipped(text, named ? 12 : 99)]) : x.ticks, 38, 196, layout.title);
  shape(svg, "text", { x: 4, y: 11 }, "normalised count, log scale");
  const absent = counts.length - counts.filter(known).length;
  if (absent) shape(svg, "text", { x: 312, y: 11, "text-anchor": "end", class: "absent" }, `${absent} not drawn: ${data.usage ? "no reads" : "no offset"}`);
  for (const line of layout.joined) polyline(svg, line.filter((i) => known(counts[i])).map((i) => positions[i]), { class: "pair", stroke: GREY });
  if (fitted.length) drawFit(svg, fitted, x, y);
  positions.forEach(([cx, cy], i) => {
    if (!known(counts[i])) return;
    const dot = shape(svg, "circle", { cx, cy, r: counts.length > 150 ? 2 : counts.length > 60 ? 3 : 4, class: "point" });
    countKey.describe(dot, i, `${libraries.names[i]}: ${countInWords(counts[i])}`);
  });
  if (named) nameLibraries(svg, positions);
}

function listCounts(counts) {
  const columns = libraries.columns.filter(({ combined }) => !combined);
  const head = add(detail.querySelector("thead"), "tr");
  add(head, "th", "Library");
  add(head, "th", "Count", "number");
  for (const { title } of columns) add(head, "th", title);
  counts.forEach((count, library) => {
    const line = add(detail.querySelector("tbody"), "tr");
    add(line, "td", libraries.names[library]);
    add(line, "td", countInWords(count), "number");
    for (const column of columns) add(line, "td", levelOf(column, library));
  });
}

function showCounts(row, counts) {
  const svg = detail.querySelector(".counts");
  redrawCounts = () => {
    svg.replaceChildren();
    countKey.reset();
    drawCounts(svg, row, counts);
  };
  redrawCounts();
  if (counts) listCounts(counts);
}
