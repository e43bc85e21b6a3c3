"use strict";

const CORTEX = JSON.parse(document.getElementById("cortex").textContent);
const CENTRE_MM = [0, -18, 12];
const SPAN_MM = 190;
const FIRST_EDGES = 150;
const SIDES = { L: [-82, -18, 12], R: [82, -18, 12], A: [0, 80, 12], P: [0, -115, 12] };

function startViewer(root) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const [canvas, select, slider, output] = ["canvas", "select", "input", "output"].map((tag) =>
    root.querySelector(tag),
  );
  const pen = canvas.getContext("2d");
  let turn = 1.1;
  let tilt = 0.4;
  let pointer = null;
  let dragging = false;

  // From MNI millimetres to the canvas's x and y, and the depth towards the viewer.
  function projection(width, height) {
    const zoom = Math.min(width, height) / SPAN_MM;
    const [cosTurn, sinTurn] = [Math.cos(turn), Math.sin(turn)];
    const [cosTilt, sinTilt] = [Math.cos(tilt), Math.sin(tilt)];
    return (point) => {
      const [x, y, z] = point.map((value, axis) => value - CENTRE_MM[axis]);
      const across = x * cosTurn - y * sinTurn;
      const away = x * sinTurn + y * cosTurn;
      const up = z * cosTilt + away * sinTilt;
      return [width / 2 + zoom * across, height / 2 - zoom * up, z * sinTilt - away * cosTilt];
    };
  }

  const nearness = (depth) => Math.min(Math.max((depth + 80) / 160, 0), 1);

  function drawEdges(network, places) {
    const edges = network.edges.slice(0, slider.valueAsNumber);
    pen.strokeStyle = network.color;
    pen.lineWidth = edges.length > 60 ? 1.2 : 2.2;
    for (const [a, b] of edges) {
      pen.globalAlpha = 0.2 + 0.7 * nearness((places[a][2] + places[b][2]) / 2);
      pen.beginPath();
      pen.moveTo(places[a][0], places[a][1]);
      pen.lineTo(places[b][0], places[b][1]);
      pen.stroke();
    }
    const total = network.total.toLocaleString("en");
    output.value =
      edges.length < network.total ? `the ${edges.length} strongest of ${total}` : `all ${total}`;
  }

  // Returns the nearest region under the pointer, if there is one.
  function drawRegions(network, places) {
    const highest = Math.max(1, ...network.degree);
    const widest = places.length > 200 ? 4 : 6;
    const regions = [...places.keys()].filter((region) => places[region]);
    let pointed = null;
    pen.strokeStyle = "white";
    pen.lineWidth = 1;
    for (const region of regions.sort((a, b) => places[a][2] - places[b][2])) {
      const [x, y, depth] = places[region];
      const radius = 2.5 + widest * Math.sqrt(network.degree[region] / highest);
      pen.globalAlpha = 0.55 + 0.45 * nearness(depth);
      pen.fillStyle = data.nodeColors[network.changes[region]];
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
      if (pointer && Math.hypot(pointer[0] - x, pointer[1] - y) <= radius + 2) pointed = region;
    }
    return pointed;
  }

  function draw() {
    const network = data.networks[select.selectedIndex];
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const project = projection(width, height);
    pen.fillStyle = "#66717e";
    for (const [x, y, depth] of CORTEX.map(project)) {
      pen.globalAlpha = 0.08 + 0.3 * nearness(depth);
      pen.fillRect(x - 0.8, y - 0.8, 1.6, 1.6);
    }
    pen.font = "14px system-ui, sans-serif";
    for (const [letter, point] of Object.entries(SIDES)) {
      const [x, y, depth] = project(point);
      pen.globalAlpha = 0.4 + 0.6 * nearness(depth);
      pen.fillText(letter, x - 4, y + 5);
    }
    const places = data.points.map((point) => point && project(point));
    drawEdges(network, places);
    const region = drawRegions(network, places);
    if (region !== null) {
      pen.globalAlpha = 1;
      pen.fillStyle = "#1c2530";
      pen.fillText(`${data.names[region]} (degree ${network.degree[region]})`, 12, 24);
    }
  }

  function rotate(across, down) {
    turn += across;
    tilt = Math.min(Math.max(tilt + down, -Math.PI / 2), Math.PI / 2);
    draw();
  }

  function choose() {
    slider.max = data.networks[select.selectedIndex].edges.length;
    slider.value = FIRST_EDGES;
    draw();
  }

  select.append(...data.networks.map((network) => new Option(network.title)));
  select.addEventListener("change", choose);
  slider.addEventListener("input", draw);
  addEventListener("resize", draw);
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointer = [event.offsetX, event.offsetY];
    dragging = true;
  });
  canvas.addEventListener("lostpointercapture", () => (dragging = false));
  canvas.addEventListener("pointermove", (event) => {
    const before = pointer;
    pointer = [event.offsetX, event.offsetY];
    if (dragging) rotate((pointer[0] - before[0]) / 150, (pointer[1] - before[1]) / 150);
    else draw();
  });
  canvas.addEventListener("keydown", (event) => {
    const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    if (event.key in steps) {
      event.preventDefault();
      rotate(...steps[event.key].map((step) => 0.15 * step));
    }
  });
  choose();
}

document.querySelectorAll(".viewer").forEach(startViewer);
