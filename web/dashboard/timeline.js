// Each disk's speed over the last hour, as far as this page has seen it.
import {SPEED_WORDS, speedOf} from "./disks.js";
import {byId, formatTime, make} from "./dom.js";

const SPAN_MS = 3600e3;
const UNSEEN_AFTER_MS = 90e3; // a hidden tab polls about once a minute
const opened = Date.now();

/** @typedef {{speed: string, from: number, to: number}} Run */
/** @type {Map<string, Run[]>} */
let history = new Map();

/** @param {Run[]} runs @param {string} speed @param {number} now */
function extend(runs, speed, now) {
  const last = runs[runs.length - 1];
  const seen = last ? last.to : opened;
  if (now - seen > UNSEEN_AFTER_MS) {
    runs.push({speed: "unseen", from: seen, to: now});
  } else if (last && last.speed === speed) {
    last.to = now;
  } else {
    runs.push({speed, from: seen, to: now});
  }
  return runs.filter((run) => run.to > now - SPAN_MS);
}

/** @param {string} speed @param {Partial<HTMLSpanElement>} properties */
function coloured(speed, properties) {
  const span = make("span", properties);
  span.dataset.speed = speed;
  return span;
}

/** @param {Run[]} runs @param {number} start */
function makeTrack(runs, start) {
  return make("div", {className: "track"}, ...runs.map((run) => {
    const title = `${SPEED_WORDS[run.speed] || run.speed} from ${formatTime(new Date(run.from))}`;
    const span = coloured(run.speed, {title});
    span.style.flexGrow = String(run.to - Math.max(run.from, start));
    return span;
  }));
}

/** @param {Disk[]} disks */
export function showTimeline(disks) {
  const now = Date.now();
  const start = Math.max(opened, now - SPAN_MS);
  history = new Map(disks.map((disk) => [disk.name, extend(history.get(disk.name) || [], speedOf(disk), now)]));
  const times = [start, now].map((time) => make("span", {}, formatTime(new Date(time))));
  byId("timeline").replaceChildren(
    ...[...history].flatMap(([name, runs]) => [make("span", {}, name), makeTrack(runs, start)]),
    make("span"),
    make("div", {className: "axis muted"}, ...times));
}

byId("legend").append(...["high", "low", "parked", "standby", "changing"].map(
  (speed) => coloured(speed, {className: "dot", textContent: SPEED_WORDS[speed]})));
