// Throughput, latency, watts and energy saved.
import {byId, formatBytes, formatFigure, formatTime, setText} from "./dom.js";

const POINTS = 120;
const GREY = "#868ea5";

/** @param {string} id @param {string} unit @param {Record<string, string>} colours by the name of each line */
function makeChart(id, unit, colours) {
  const chart = new Chart(byId(id), {
    type: "line",
    data: {
      labels: Array(POINTS).fill(""),
      datasets: Object.entries(colours).map(([name, colour]) => ({
        label: `${name}, ${unit}`, data: Array(POINTS).fill(null), borderColor: colour, backgroundColor: colour,
      })),
    },
    options: {
      animation: false,
      maintainAspectRatio: false,
      interaction: {mode: "index", intersect: false},
      elements: {point: {radius: 0.5}, line: {borderWidth: 1.5}},
      plugins: {legend: {position: "bottom", labels: {color: GREY, boxWidth: 8, boxHeight: 8}}},
      scales: {
        x: {display: false},
        y: {beginAtZero: true, ticks: {color: GREY, maxTicksLimit: 4}, grid: {color: `${GREY}30`, drawBorder: false}},
      },
    },
  });
  /** @param {(number | null)[]} values */
  return (...values) => {
    chart.data.labels = [...chart.data.labels.slice(1), formatTime(new Date())];
    chart.data.datasets.forEach((line, i) => (line.data = [...line.data.slice(1), values[i]]));
    chart.update();
  };
}

const KINDS = {read: "#2aa3a3", write: "#6c84ee"};
const plotThroughput = makeChart("throughput-chart", "MiB/s", KINDS);
const plotLatency = makeChart("latency-chart", "ms", KINDS);
const plotWatts = makeChart("watts-chart", "W", {"all disks": "#e08a1e"});

/** @param {Counts} now @param {Counts} before */
function since(now, before) {
  return {
    count: now.count - before.count,
    bytes: now.bytes - before.bytes,
    ms: (now.latency_seconds - before.latency_seconds) * 1000,
  };
}

/** @param {Status} status @param {Status} before */
export function showRates(status, before) {
  const seconds = status.uptime_seconds - before.uptime_seconds;
  if (seconds <= 0) return;
  const read = since(status.requests.read, before.requests.read);
  const write = since(status.requests.write, before.requests.write);
  const count = read.count + write.count;
  setText(byId("throughput"), `${formatBytes((read.bytes + write.bytes) / seconds)}/s`);
  setText(byId("latency"), count > 0 ? `${formatFigure((read.ms + write.ms) / count)} ms` : "idle");
  plotThroughput(...[read, write].map((kind) => kind.bytes / seconds / 2 ** 20));
  plotLatency(...[read, write].map((kind) => (kind.count > 0 ? kind.ms / kind.count : null)));
}

/** @param {Disk[]} disks */
export function showEnergy(disks) {
  /** @param {"watts" | "energy_joules" | "always_on_joules"} key */
  const sum = (key) => disks.reduce((total, disk) => total + disk[key], 0);
  /** @param {number} joules */
  const kWh = (joules) => `${formatFigure(Math.round(joules / 3.6) / 1e6 || 0)} kWh`;
  const alwaysOn = sum("always_on_joules");
  const saved = alwaysOn - sum("energy_joules");
  const share = alwaysOn > 0 ? saved / alwaysOn : 0;
  setText(byId("watts"), `${formatFigure(sum("watts"))} W`);
  plotWatts(sum("watts"));
  setText(byId("saved"), kWh(saved));
  setText(byId("saved-detail"), `${Math.round(share * 100)}% of the ${kWh(alwaysOn)} that always-on would have used`);
  byId("saved-meter").setAttribute("value", String(share));
}
