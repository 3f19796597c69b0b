// Every fitted row as a dot on a canvas. Pointing names the nearest, and choosing it calls `open`.
function scatter(figure, xs, ys, { log, xTitle, yTitle, fromZero }, open) {
  const canvas = figure.querySelector("canvas");
  const tip = figure.querySelector(".tip");
  const pen = canvas.getContext("2d");
  const rows = [...genes.call.keys()].filter((row) => Number.isFinite(xs[row]) && Number.isFinite(ys[row]) && (!log || xs[row] > 0));
  let x, y;

  function limits(values, logarithmic) {
    let low = Infinity;
    let high = -Infinity;
    for (const row of rows) [low, high] = [Math.min(low, values[row]), Math.max(high, values[row])];
    const margin = 0.04 * (high - low) || 1;
    return logarithmic ? [low / 1.3, high * 1.3] : [low - margin, high + margin];
  }

  function drawAxes(width, height) {
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#4b5563", strokeStyle: "#eceef1", textAlign: "center" });
    const line = (x1, y1, x2, y2) => { pen.beginPath(); pen.moveTo(x1, y1); pen.lineTo(x2, y2); pen.stroke(); };
    for (const [tick, text] of x.ticks) { line(x(tick), 8, x(tick), height - 42); pen.fillText(text, x(tick), height - 26); }
    pen.fillText(xTitle, (width + 56) / 2, height - 6, width - 70);
    pen.textAlign = "right";
    for (const [tick, text] of y.ticks) { line(60, y(tick), width - 20, y(tick)); pen.fillText(text, 55, y(tick) + 4, 38); }
    pen.save();
    pen.translate(12, (height - 34) / 2);
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    pen.fillText(yTitle, 0, 0, height - 44);
    pen.restore();
  }

  function draw() {
    const width = canvas.clientWidth;
    const height = canvas.clientHeight;
    const [low, high] = limits(ys, false);
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    pen.scale(devicePixelRatio, devicePixelRatio);
    x = scale(...limits(xs, log), 60, width - 20, log, width / 62);
    y = scale(fromZero ? 0 : low, high, height - 42, 8, false, height / 45);
    drawAxes(width, height);
    // The most certain come first in the table, and last here, so that they lie on top.
    for (const row of [...rows].reverse()) {
      const call = genes.call[row];
      [pen.fillStyle, pen.globalAlpha] = call === "none" ? [GREY, 0.5] : [call === "down" ? DOWN : UP, 0.8];
      pen.beginPath();
      pen.arc(x(xs[row]), y(ys[row]), call === "none" ? 1.6 : 2.1, 0, 2 * Math.PI);
      pen.fill();
    }
  }

  function nearest({ offsetX, offsetY }) {
    let best = null;
    let least = 12 ** 2;
    for (const row of rows) {
      const distance = (x(xs[row]) - offsetX) ** 2 + (y(ys[row]) - offsetY) ** 2;
      if (distance < least) [best, least] = [row, distance];
    }
    return best;
  }

  canvas.onpointermove = (event) => {
    const row = nearest(event);
    tip.hidden = row === null;
    canvas.style.cursor = tip.hidden ? "" : "pointer";
    if (tip.hidden) return;
    tip.textContent = nameOf(row);
    tip.style.left = `${Math.max(0, Math.min(event.offsetX + 10, canvas.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${event.offsetY - 30}px`;
  };
  canvas.onpointerleave = () => { tip.hidden = true; };
  canvas.onclick = (event) => { const row = nearest(event); if (row !== null) open(row); };
  canvas.placeOf = (row) => [x(xs[row]), y(ys[row])];
  draw();
  addEventListener("resize", draw);
}
