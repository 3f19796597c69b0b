const UP = "#c8442b";
const DOWN = "#2166ac";
const INK = "#23272e";
const GREY = "#aab0b8";
const AXIS = "#6b7280";
const colourOf = (index) => data.colours[index % data.colours.length];

function shortNumber(value) {
  const [size, letter] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([least]) => Math.abs(value) >= least) || [1, ""];
  return `${Number((value / size).toPrecision(6))}${letter}`;
}

// Maps values from low to high onto pixels from start to end. Its ticks are round numbers, about `most` at most.
function scale(low, high, start, end, log, most) {
  const to = log ? Math.log10 : (value) => value;
  const span = to(high) - to(low);
  const ticks = [];
  const map = (value) => start + ((to(value) - to(low)) / span) * (end - start);
  if (log) {
    for (let power = Math.floor(to(low)); power <= to(high); power++) {
      if (power % Math.ceil(span / most) === 0) ticks.push(...(3 * span <= most ? [1, 2, 5] : [1]).map((digit) => digit * 10 ** power));
    }
  } else {
    const unit = 10 ** Math.floor(Math.log10(span / most));
    const step = unit * [1, 2, 5, 10].find((digit) => span / (unit * digit) <= most);
    for (let tick = Math.ceil(low / step); tick * step <= high; tick++) ticks.push(tick * step + 0);
  }
  map.ticks = ticks.filter((tick) => tick >= low && tick <= high).map((tick) => [tick, shortNumber(tick)]);
  return map;
}

function shape(svg, tag, attributes, text) {
  const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

const clipped = (text, most) => (text.length > most ? `${text.slice(0, Math.max(most - 1, 1))}…` : text);

function bottomAxis(svg, x, ticks, left, y, title, right = 312) {
  shape(svg, "line", { x1: left, x2: right, y1: y, y2: y, stroke: AXIS });
  let free = -Infinity;
  for (const [tick, text] of ticks) {
    const label = clipped(text, Math.max(5, Math.floor(42 / ticks.length)));
    shape(svg, "line", { x1: x(tick), x2: x(tick), y1: y, y2: y + 4, stroke: AXIS });
    if (x(tick) - 3.2 * label.length < free) continue;
    shape(svg, "text", { x: x(tick), y: y + 15, "text-anchor": "middle" }, label);
    free = x(tick) + 3.2 * label.length + 2;
  }
  shape(svg, "text", { x: (left + right) / 2, y: y + 29, "text-anchor": "middle" }, clipped(title, 48));
}

function leftAxis(svg, y, left, label = (text) => text, right = 312) {
  for (const [tick, text] of y.ticks) {
    shape(svg, "line", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: "#e2e5ea" });
    shape(svg, "text", { x: left - 4, y: y(tick) + 4, "text-anchor": "end" }, label(text));
  }
}

function legend(svg, names, y) {
  let x = 4;
  names.forEach((name, index) => {
    const label = clipped(name, Math.floor(50 / names.length));
    shape(svg, "text", { x, y, style: `fill: ${colourOf(index)}` }, `● ${label}`);
    x += 6 * label.length + 20;
  });
}

const polyline = (svg, points, attributes) => shape(svg, "polyline", { points: points.join(" "), fill: "none", ...attributes });
