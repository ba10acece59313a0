// Line charts. None uses the colours that stand for trouble.
import {byId, formatTime} from "./dom.js";

const POINTS = 120;
export const GREY = "#868ea5";
export const POWER = "#2aa3a3";
export const KINDS = {read: "#2aa3a3", write: "#6c84ee"};

/** @param {string} id @param {string} unit @param {Record<string, string>} colours by the name of each line */
export function makeChart(id, unit, colours) {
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
      elements: {point: {radius: 1}, line: {borderWidth: 1.5}},
      plugins: {legend: {position: "bottom", labels: {color: GREY, boxWidth: 8, boxHeight: 8}}},
      scales: {
        x: {display: false},
        y: {beginAtZero: true, ticks: {color: GREY, maxTicksLimit: 4}, grid: {color: `${GREY}30`, drawBorder: false}},
      },
    },
  });
  /** @param {string[]} labels @param {(number | null)[][]} lines */
  function show(labels, lines) {
    chart.data.labels = labels;
    chart.data.datasets.forEach((line, i) => (line.data = lines[i]));
    chart.update();
  }
  /**
   * Adds a point for now to each line, and drops the oldest.
   * @param {(number | null)[]} values
   */
  function add(...values) {
    show([...chart.data.labels.slice(1), formatTime(new Date())],
      chart.data.datasets.map((line, i) => [...line.data.slice(1), values[i]]));
  }
  return {show, add};
}
