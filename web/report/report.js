// Draws the report from the JSON that json.cpp puts in the page.
"use strict";

/**
 * @typedef {"requests" | "megabytes" | "mean" | "longest" | "watts"} Figure
 * @typedef {Record<Figure, number | null> & {from: number, to: number, states: string[]}} Interval
 * @typedef {[seconds: number, disk: number, gib: number]} Access
 * @typedef {{name: string, disks: string[], intervals: Interval[], accesses: Access[]}} Run
 * @typedef {{type: string, title: string, datasets: object[], height?: number, y?: object,
 *   options?: object}} Plot
 * @typedef {{description: string, table: string[][], runs: Run[]}} Report
 */

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {Report} */
const report = JSON.parse(byId("report").textContent ?? "");

const COLOURS = ["#2f7ed8", "#e8710a", "#1b9e77", "#cc4f9c", "#8a6fd6", "#b59a00", "#d6453d", "#7d8896"];
const STATE_COLOURS = {
  busy: "#e8710a",
  idle: "#f3c98b",
  low: "#1b9e77",
  parked: "#8fc1ee",
  standby: "#2f5fa8",
  changing: "#cc4f9c",
};
const AXIS_WIDTH = 76; // the same on every plot, so that their times line up

const endSeconds = Math.max(...report.runs.map((run) => run.intervals[run.intervals.length - 1].to));
const [unitName, unitSeconds] =
  endSeconds > 3 * 3600 ? ["hours", 3600] : endSeconds > 1200 ? ["minutes", 60] : ["seconds", 1];

/** @param {number} index */
const colour = (index) => COLOURS[index % COLOURS.length];

/**
 * @param {HTMLElement} parent
 * @param {string} tag
 * @param {string} [text]
 */
function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

/**
 * @param {string} section
 * @param {Plot} plot
 */
function draw(section, { type, title, datasets, height = 240, y = {}, options = {} }) {
  const box = add(byId(section), "div");
  box.className = "plot";
  box.style.height = `${height}px`;
  const canvas = add(box, "canvas");
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `${title} over time`);
  const afterFit = (/** @type {{width: number}} */ axis) => (axis.width = AXIS_WIDTH);
  const scales = {
    x: {
      type: "linear",
      min: 0,
      max: endSeconds / unitSeconds,
      ticks: { includeBounds: false },
      title: { display: true, text: unitName },
    },
    y: { beginAtZero: true, afterFit, title: { display: true, text: title }, ...y },
  };
  new Chart(canvas, { type, data: { datasets }, options: { scales, ...options } });
}

function drawTable() {
  const [headings, ...rows] = report.table;
  const head = add(add(byId("results"), "thead"), "tr");
  for (const heading of headings) add(head, "th", heading);
  const body = add(byId("results"), "tbody");
  for (const row of rows) {
    const line = add(body, "tr");
    for (const cell of row) add(line, "td", cell);
  }
}

/**
 * One line for each config.
 * @param {string} section
 * @param {Figure} figure
 * @param {string} title
 * @param {object} [y]
 */
function drawLines(section, figure, title, y) {
  const datasets = report.runs.map((run, index) => ({
    label: run.name,
    data: run.intervals.map((at) => ({ x: (at.from + at.to) / 2 / unitSeconds, y: at[figure] })),
    borderColor: colour(index),
    backgroundColor: colour(index),
    borderWidth: 1.25,
    pointRadius: 1,
  }));
  const options = { interaction: { mode: "nearest", intersect: false } };
  draw(section, { type: "line", title, datasets, y, options });
}

/**
 * The stretches of time that each disk spent in a state.
 * @param {Run} run
 * @param {string} state
 */
function stretches(run, state) {
  /** @type {{x: number[], y: string}[]} */
  const bars = [];
  run.disks.forEach((name, disk) => {
    run.intervals.forEach((at, index) => {
      if (at.states[disk] !== state) return;
      const begins = run.intervals[index - 1]?.states[disk] !== state;
      if (begins) bars.push({ x: [at.from / unitSeconds], y: name });
      bars[bars.length - 1].x[1] = at.to / unitSeconds;
    });
  });
  return bars;
}

/** @param {Run} run */
function plottedDisks(run) {
  return run.disks.slice(0, run.intervals[0].states.length);
}

/**
 * @param {string} section
 * @param {Run} run
 */
function addHeading(section, run) {
  const shown = plottedDisks(run).length;
  const note = shown < run.disks.length ? ` (the first ${shown} of ${run.disks.length} disks)` : "";
  add(byId(section), "h3", run.name + note);
}

/** @param {Run} run */
function drawStates(run) {
  const labels = plottedDisks(run);
  const datasets = Object.entries(STATE_COLOURS)
    .map(([label, fill]) => ({ label, backgroundColor: fill, grouped: false, data: stretches(run, label) }))
    .filter((dataset) => dataset.data.length > 0);
  const y = { type: "category", labels, ticks: { autoSkip: false } };
  addHeading("states", run);
  const height = 90 + 26 * labels.length;
  draw("states", { type: "bar", title: "disk", datasets, height, y, options: { indexAxis: "y" } });
}

/** @param {Run} run */
function drawHeads(run) {
  const datasets = plottedDisks(run).map((label, disk) => ({
    label,
    data: run.accesses.filter(([, on]) => on === disk).map(([at, , y]) => ({ x: at / unitSeconds, y })),
    backgroundColor: colour(disk),
    borderWidth: 0,
    pointRadius: 1.3,
  }));
  addHeading("heads", run);
  draw("heads", { type: "scatter", title: "offset on the disk, GiB", datasets, height: 300 });
}

const style = getComputedStyle(document.documentElement);
Chart.defaults.color = style.getPropertyValue("--faint");
Chart.defaults.borderColor = style.getPropertyValue("--line");
Chart.defaults.animation = false;
Chart.defaults.maintainAspectRatio = false;
Chart.defaults.plugins.legend.labels.boxWidth = 12;

byId("description").textContent = report.description;
drawTable();
drawLines("load", "requests", "requests a second");
drawLines("load", "megabytes", "MB/s");
const logarithmic = { type: "logarithmic", beginAtZero: false, ticks: { maxTicksLimit: 7 } };
drawLines("latency", "mean", "mean, ms", logarithmic);
drawLines("latency", "longest", "longest, ms", logarithmic);
drawLines("power", "watts", "watts");
report.runs.forEach(drawStates);
report.runs.forEach(drawHeads);
