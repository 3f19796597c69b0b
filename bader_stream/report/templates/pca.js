// The libraries on their first two principal components.
(() => {
  const MOST_ALL_NAMED = 16;
  const OUTLYING_NAMED = 5;
  // More lines between a donor's libraries would hide the points.
  const LARGEST_JOINED_DONOR = 4;
  const MOST_JOINED_DONORS = 60;
  const SYMBOLS = ["●", "■", "▲", "◆", "▼"];
  const CORNERS = [null, [[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]], [[0, -1.3], [1.2, 0.9], [-1.2, 0.9]], [[0, -1.3], [1.3, 0], [0, 1.3], [-1.3, 0]], [[0, 1.3], [1.2, -0.9], [-1.2, -0.9]]];

  const figure = document.getElementById("pca");
  const svg = figure.querySelector("svg");
  const [xs, ys] = [libraries.pca.x, libraries.pca.y].map(numbersOf);
  const key = libraryKey(figure, [libraries.along], draw);
  const second = columnCalled(libraries.second);

  // The libraries that are farthest from their second nearest neighbour, so that a pair cannot hide each other.
  function outlying() {
    const distances = everyLibrary.map((library) => {
      let [nearest, next] = [Infinity, Infinity];
      for (const other of everyLibrary) {
        const distance = other === library ? Infinity : (xs[library] - xs[other]) ** 2 + (ys[library] - ys[other]) ** 2;
        next = Math.min(next, Math.max(nearest, distance));
        nearest = Math.min(nearest, distance);
      }
      return next;
    });
    return [...everyLibrary].sort((a, b) => distances[b] - distances[a]).slice(0, OUTLYING_NAMED);
  }

  const named = new Set(everyLibrary.length <= MOST_ALL_NAMED ? everyLibrary : [...libraries.warned, ...outlying()]);

  function axis(values, start, end, most) {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const margin = 0.08 * (high - low) || 1;
    return scale(low - margin, high + margin, start, end, false, most);
  }

  function joinDonors(places) {
    if (!donors || donors.levels.length > MOST_JOINED_DONORS) return;
    const groups = donors.levels.map((_, code) => places.filter((__, library) => donors.codes[library] === code));
    if (groups.some((group) => group.length > LARGEST_JOINED_DONOR)) return;
    for (const group of groups) {
      const centre = [0, 1].map((side) => group.reduce((sum, place) => sum + place[side], 0) / group.length);
      for (const place of group) polyline(svg, [place, centre], { class: "pair", stroke: GREY, "stroke-dasharray": "2 2" });
    }
  }

  // Each name goes to the nearest place, on either side of its point, where it covers least.
  function drawNames(places, width, height) {
    svg.querySelector(".names")?.remove();
    const layer = shape(svg, "g", { class: "names" });
    const taken = places.map(([x, y]) => ({ left: x - 4, right: x + 4, y }));
    for (const library of named) {
      const [x, y] = places[library];
      const length = 6 * libraries.labels[library].length;
      const boxes = [0, -11, 11, -22, 22, -33, 33].flatMap((shift) => [x + 8, x - 8 - length].map((left) => ({ left, right: left + length, y: y + shift })));
      const cost = (box) => (box.left < 48 || box.right > width || box.y < 6 || box.y > height - 46 ? Infinity
        : taken.filter((other) => other.left < box.right && box.left < other.right && Math.abs(other.y - box.y) < 10).length);
      const costs = boxes.map(cost);
      const box = boxes[costs.indexOf(Math.min(...costs))];
      const near = box.left > x ? box.left : box.right;
      taken.push(box);
      if (box.y !== y) polyline(layer, [[x, y], [near, box.y]], { stroke: GREY, "stroke-width": 0.6 });
      shape(layer, "text", { x: near, y: box.y + 4, "text-anchor": box.left > x ? "start" : "end", class: "name" }, libraries.labels[library]);
    }
  }

  function draw() {
    const { width, height } = svg.getBoundingClientRect();
    const x = axis(xs, 48, width - 8, width / 80);
    const y = axis(ys, height - 40, 6, height / 55);
    const percent = libraries.pca.shares.map((share) => Math.round(100 * share));
    const shapes = second && second !== key.column() && second.levels.length <= SYMBOLS.length ? second : null;
    const places = everyLibrary.map((library) => [x(xs[library]), y(ys[library])]);
    const radius = places.length > 60 ? 3.5 : 5;
    svg.replaceChildren();
    key.reset();
    leftAxis(svg, y, 48, undefined, width - 8);
    bottomAxis(svg, x, x.ticks, 48, height - 40, `component 1 (${percent[0]}% of the variance)`, width - 8);
    shape(svg, "text", { transform: `translate(11 ${height / 2 - 17}) rotate(-90)`, "text-anchor": "middle" }, `component 2 (${percent[1]}%)`);
    figure.querySelector(".shapes").textContent = shapes ? `${shapes.title}: ${shapes.levels.map((level, code) => `${SYMBOLS[code]}\u00a0${level}`).join("  ")}` : "";
    joinDonors(places);
    drawNames(places, width, height);
    places.forEach(([cx, cy], library) => {
      const corners = shapes && CORNERS[shapes.codes[library]];
      const mark = corners ? shape(svg, "polygon", { points: corners.map(([u, v]) => [cx + radius * u, cy + radius * v]).join(" ") })
        : shape(svg, "circle", { cx, cy, r: radius });
      mark.classList.add("point");
      key.describe(mark, library, libraries.names[library]);
      mark.addEventListener("click", () => {
        named.add(library);
        drawNames(places, width, height);
      });
    });
  }

  draw();
  addEventListener("resize", draw);
})();
