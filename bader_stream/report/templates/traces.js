// A small plot of the chains for each hyperparameter.
function drawTrace(svg, title, chains) {
  const { step, colours } = data.traces;
  const values = chains.flatMap((chain) => [...chain]);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.05 * (high - low) || 0.1 * Math.abs(high) || 1;
  const x = scale(0, step * chains[0].length, 56, 312, false, 4);
  const y = scale(low - margin, high + margin, 134, 22, false, 4);
  shape(svg, "text", { x: 56, y: 13, class: "spike" }, title);
  leftAxis(svg, y, 56);
  bottomAxis(svg, x, x.ticks, 56, 136, "draw");
  chains.forEach((chain, index) => polyline(svg, Array.from(chain, (value, draw) => [x(step * draw), y(value)]), {
    stroke: colours[index % colours.length], "stroke-width": 0.7, "stroke-opacity": 0.8,
  }));
}

for (const { title, chains } of data.traces.panels) {
  const panels = document.querySelector("#traces .panels");
  const svg = panels.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  for (const [name, value] of Object.entries({ viewBox: "0 0 320 170", role: "img", "aria-label": `The chains of ${title}` })) svg.setAttribute(name, value);
  drawTrace(svg, title, chains.map(numbersOf));
}
