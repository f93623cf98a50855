// The moving parts of a modes report. `_data` in page.py makes what `draw` is given.
"use strict";

const COLOURS = { clear: "#1f77b4", doubtful: "#e0a100", growing: "#d62728", picked: "#111" };
const CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false };
const SWING_MS = 1600;

// plotly reads a little HTML in its text, and users' names must stay text.
const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const shortened = (text) => (text.length > 24 ? `${text.slice(0, 11)}…${text.slice(-12)}` : text);

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function addMenu(parent, caption, id, labels, onChange) {
  const menu = add(add(parent, "label", { textContent: `${caption} ` }), "select", { id });
  labels.forEach((label) => add(menu, "option", { textContent: label }));
  menu.onchange = () => onChange(menu.selectedIndex);
  return menu;
}

function layout(height, more) {
  const font = { family: "system-ui, sans-serif", size: 13 };
  return { height, font, margin: { l: 60, r: 20, t: 30, b: 50 }, uirevision: "kept", ...more };
}

async function draw(data) {
  const views = [];
  const pick = (index) => Promise.all(views.map((show) => show(index)));
  for (const [id, view] of Object.entries({ peaks, shape, mac })) {
    const widget = document.getElementById(id);
    if (widget) views.push(await view(widget, data, pick));
  }
  views.push(tableRows(data, pick));
  await pick(Math.max(0, data.modes.findIndex((mode) => mode.status === "growing")));
}

// Each view draws itself, and returns the function that shows one mode in it.

async function peaks(widget, data, pick) {
  let setup = 0, picked = 0;
  const controls = add(widget, "div", { className: "controls" });
  const plot = add(widget, "div");
  const marked = data.modes.filter((mode) => mode.hz);

  function show(index) {
    picked = index;
    const { measured, fitted, wide } = data.setups[setup];
    const curves = ([x, ...ys], name, colours, width) => ys.map((y, rank) => ({
      x, y, name, mode: "lines", legendgroup: name, showlegend: !rank, hoverinfo: "skip",
      line: { color: colours[rank], width },
    }));
    const top = Math.max(...measured[1] ?? [], ...fitted[1] ?? []);
    const heights = marked.map((mode) => 2 * Math.max(heightAt(measured, mode.hz), heightAt(fitted, mode.hz)));
    const markers = {
      x: marked.map((mode) => mode.hz), y: heights.map((y) => y || top), name: "Modes",
      mode: "markers+text", text: marked.map((mode) => `${mode.number}`), textposition: "top center",
      textfont: { size: marked.length > 30 ? 9 : 12 },
      hovertext: marked.map((mode) => `${mode.label}, ${mode.status}`), hoverinfo: "text",
      marker: {
        symbol: "triangle-down", color: marked.map((mode) => COLOURS[mode.status]),
        size: marked.map((mode) => (mode === data.modes[picked] ? 16 : 9)),
      },
    };
    const traces = [
      ...curves(measured, "Measured", ["#9aa5b1", "#c3cbd4", "#dfe4e9"], 1),
      ...curves(fitted, "Fitted", ["#111", "#2a8f5b", "#9467bd"], 1.2),
      markers,
    ];
    return Plotly.react(plot, traces, layout(430, {
      xaxis: { title: { text: "Frequency (Hz)" }, type: wide ? "log" : "linear", minorloglabels: "complete" },
      yaxis: { title: { text: "Singular value (1/Hz)" }, type: "log", exponentformat: "power", dtick: 1 },
      legend: { orientation: "h", y: 1.08 }, hovermode: "closest",
    }), CONFIG);
  }

  if (data.setups.length > 1) {
    const names = data.setups.map((each) => each.name);
    addMenu(controls, "Set-up", "setup", names, (index) => { setup = index; show(picked); });
  }
  await show(0);
  plot.on("plotly_click", ({ points }) => pick(data.modes.indexOf(marked[points[0].pointNumber])));
  return show;
}

function heightAt([frequencies, values], hz) {
  const after = frequencies.findIndex((x) => x >= hz);
  return after < 0 ? 0 : Math.max(...values.slice(Math.max(after - 1, 0), after + 1));
}

function shape(widget, data, pick) {
  const count = data.modes.length;
  const controls = add(widget, "div", { className: "controls" });
  const labels = data.modes.map((mode) => mode.label + (mode.status === "clear" ? "" : `, ${mode.status}`));
  const menu = addMenu(controls, "Mode", "mode", labels, pick);
  for (const [textContent, step] of [["Previous", count - 1], ["Next", 1]]) {
    add(controls, "button", { textContent, onclick: () => pick((menu.selectedIndex + step) % count) });
  }
  const doubts = add(widget, "p");
  const pair = add(widget, "div", { className: "beside" });
  const [left, right] = ["drawing", "bars"].map((id) => add(pair, "div", { id }));
  const showLeft = data.geometry && hasWebGL() ? structure(left, data, controls) : compass(left, data);
  return (index) => {
    const mode = data.modes[index];
    menu.selectedIndex = index;
    doubts.textContent = mode.doubts;
    return Promise.all([showLeft(mode), bars(right, data, mode)]);
  };
}

const hasWebGL = () => Boolean(document.createElement("canvas").getContext("webgl"));

function structure(plot, data, controls) {
  const { positions, lines, names, swing } = data.geometry;
  const moving = (line) => line.filter((point) => point < names.length).length;
  const [dotted, solid] = [1, 2].map((ends) => lines.filter((line) => moving(line) === ends));
  const along = (segments, at) => [0, 1, 2].map((axis) => segments.flatMap(
    ([first, second]) => [at(first, axis), at(second, axis), null],
  ));
  const atRest = (point, axis) => positions[point][axis];
  let mode, phase = 0, held = false, visible = true;
  let playing = !matchMedia("(prefers-reduced-motion: reduce)").matches;

  function moved() {
    const at = (point, axis) => atRest(point, axis) + (point >= names.length ? 0
      : mode.real[3 * point + axis] * Math.cos(phase) - mode.imaginary[3 * point + axis] * Math.sin(phase));
    const points = [0, 1, 2].map((axis) => names.map((_, point) => at(point, axis)));
    return [along(dotted, at), along(solid, at), points];
  }

  async function animate() {
    if (playing && visible && !held) {
      phase = (2 * Math.PI * performance.now()) / SWING_MS;
      const parts = moved();
      const [x, y, z] = [0, 1, 2].map((axis) => parts.map((part) => part[axis]));
      keepCamera();
      await Plotly.restyle(plot, { x, y, z }, [1, 2, 3]);
    }
    setTimeout(() => requestAnimationFrame(animate), 30);
  }

  const ranges = [0, 1, 2].map((axis) => positions.reduce(
    ([low, high], place) => [Math.min(low, place[axis] - swing), Math.max(high, place[axis] + swing)],
    [Infinity, -Infinity],
  ));
  const spans = ranges.map(([low, high]) => high - low);
  const [x, y, z] = spans.map((span) => (1.9 * span) / Math.hypot(...spans));
  const axis = (text, range) => ({ title: { text }, range, showspikes: false, showticklabels: false, showgrid: false, zeroline: false, showline: true, linecolor: "#d5dbe1" });
  const scene = {
    xaxis: axis("x", ranges[0]), yaxis: axis("y", ranges[1]), zaxis: axis("z", ranges[2]),
    aspectmode: "manual", aspectratio: { x, y, z }, camera: { eye: { x: 1.1, y: -1.9, z: 0.8 } },
  };

  // A redraw puts the camera back to where plotly last noted it, which it does not during a move.
  function keepCamera() {
    const camera = plot._fullLayout.scene._scene?.getCamera();
    if (camera) scene.camera = plot.layout.scene.camera = camera;
  }
  let timer;
  const hold = () => { clearTimeout(timer); held = true; };
  const release = () => { timer = setTimeout(() => { held = false; }, 250); };
  plot.addEventListener("pointerdown", hold, true);
  plot.addEventListener("wheel", () => { hold(); release(); }, { capture: true, passive: true });
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, release);
  new IntersectionObserver(([entry]) => { visible = entry.isIntersecting; }).observe(plot);
  const button = add(controls, "button", { id: "play", textContent: playing ? "Pause" : "Play" });
  button.onclick = () => {
    playing = !playing;
    button.textContent = playing ? "Pause" : "Play";
    if (!playing) show(mode);
  };

  async function show(picked) {
    const first = !mode;
    [mode, phase] = [picked, 0];
    const trace = ([x, y, z], more) => ({ type: "scatter3d", mode: "lines", hoverinfo: "skip", x, y, z, ...more });
    const [half, whole, points] = moved(), color = COLOURS[mode.status];
    const traces = [
      trace(along(lines, atRest), { line: { color: "#b8c0c8", width: 2 } }),
      trace(half, { line: { color, width: 2, dash: "dot" } }),
      trace(whole, { line: { color, width: 5 } }),
      trace(points, { mode: "markers", marker: { color, size: 4 }, hovertext: names.map(literal), hoverinfo: "text" }),
    ];
    const margin = { l: 0, r: 0, t: 0, b: 0 };
    if (!first) keepCamera();
    await Plotly.react(plot, traces, layout(520, { scene, margin, showlegend: false }), CONFIG);
    if (first) animate();
  }
  return show;
}

function compass(plot, data) {
  const many = data.channels.length > 12;
  return (mode) => Plotly.react(plot, data.channels.map((name, i) => ({
    type: "scatterpolar", mode: "lines+markers", r: [0, mode.size[i]], theta: [mode.phase[i], mode.phase[i]],
    name: literal(shortened(name)), marker: { size: [0, 8] }, hoverinfo: "text",
    hovertext: ["", `${literal(name)}: ${mode.size[i]} at ${mode.phase[i]}°`],
  })), layout(520, {
    polar: { radialaxis: { range: [0, 1.05], showticklabels: false }, angularaxis: { dtick: 45 } },
    showlegend: !many, legend: { orientation: "h" },
  }), CONFIG);
}

function bars(plot, data, mode) {
  const largest = mode.phase[mode.size.indexOf(Math.max(...mode.size))];
  const signs = mode.phase.map((phase) => (Math.cos(((phase - largest) * Math.PI) / 180) < 0 ? -1 : 1));
  const reach = (sign) => mode.size.map((size, i) => (signs[i] === sign ? mode.high[i] - size : size - mode.low[i]));
  const rows = data.channels.map((_, i) => i), every = Math.ceil(rows.length / 40);
  const ticks = rows.filter((i) => i % every === 0);
  return Plotly.react(plot, [{
    type: "bar", orientation: "h", y: rows, x: mode.size.map((size, i) => size * signs[i]),
    marker: { color: COLOURS[mode.status], opacity: 0.6 }, hoverinfo: "text",
    hovertext: rows.map((i) => `${literal(data.channels[i])}: ${mode.size[i]} at ${mode.phase[i]}°`
      + (mode.low ? ` (${mode.low[i]} to ${mode.high[i]})` : "")),
    error_x: mode.low ? { array: reach(1), arrayminus: reach(-1), thickness: 1, width: 2, color: "#111" } : {},
  }], layout(520, {
    xaxis: { title: { text: "Signed size, with its 95% interval" }, range: [-1.15, 1.15] },
    yaxis: {
      autorange: "reversed", automargin: true, tickvals: ticks, zeroline: false,
      ticktext: ticks.map((i) => literal(shortened(data.channels[i]))), tickfont: { size: ticks.length > 20 ? 9 : 12 },
    },
  }), CONFIG);
}

async function mac(widget, data, pick) {
  const numbers = data.modes.map((mode) => `${mode.number}`);
  const axis = { type: "category", title: { text: "Mode" }, constrain: "domain" };
  const plot = add(widget, "div"), height = Math.min(260 + 25 * numbers.length, 760);
  plot.style.maxWidth = `${height + 120}px`;
  await Plotly.newPlot(plot, [{
    type: "heatmap", z: data.mac, x: numbers, y: numbers, zmin: 0, zmax: 1,
    colorscale: [[0, "#f7fbff"], [1, "#08519c"]], texttemplate: numbers.length > 15 ? "" : "%{z:.2f}",
    hovertemplate: "%{y} and %{x}: %{z}<extra></extra>",
  }], layout(height, {
    xaxis: axis, yaxis: { ...axis, autorange: "reversed", scaleanchor: "x" },
  }), CONFIG);
  plot.on("plotly_click", ({ points }) => pick(numbers.indexOf(`${points[0].y}`)));
  return (index) => Plotly.relayout(plot, { shapes: [{
    type: "rect", x0: -0.5, x1: numbers.length - 0.5, y0: index - 0.5, y1: index + 0.5,
    line: { color: COLOURS.picked, width: 1 },
  }] });
}

// The answer's tables start each row with a mode's number.
function tableRows(data, pick) {
  const rows = [...document.querySelectorAll("table")]
    .filter((table) => table.rows[0].cells[0].textContent === "#")
    .flatMap((table) => [...table.rows].slice(1))
    .map((row) => [row, data.modes.findIndex((mode) => `${mode.number}` === row.cells[0].textContent)])
    .filter(([, index]) => index >= 0);
  for (const [row, index] of rows) {
    row.classList.add("pick");
    row.onclick = () => {
      pick(index);
      (document.getElementById("shape") ?? document.getElementById("peaks")).scrollIntoView({ block: "center" });
    };
  }
  return (picked) => rows.forEach(([row, index]) => row.classList.toggle("picked", index === picked));
}
