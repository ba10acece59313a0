// Power, load, the disks' states and their wake-ups, hour by hour, for up to 30 days.
import {GREY, KINDS, makeChart, POWER} from "./chart-lines.js";
import {byId, formatCount, formatTime, make} from "./dom.js";

const HOUR_MS = 3600e3;
const LEAST_HOURS = 24;
const MOST_HOURS = 720;
const powerChart = makeChart("history-power", "W", {"all disks": POWER, "if always on": GREY});
const loadChart = makeChart("history-load", "MiB/s", KINDS);

/** @typedef {{time: Date, hour: Hour | undefined}} Slot */

/**
 * With a slot for each hour in which the server did not run, too.
 * @param {Hour[]} hours
 * @returns {Slot[]}
 */
function toSlots(hours) {
  const byTime = new Map(hours.map((hour) => [Date.parse(hour.time), hour]));
  const end = Math.max(...byTime.keys());
  const count = Math.min(Math.max((end - Math.min(...byTime.keys())) / HOUR_MS + 1, LEAST_HOURS), MOST_HOURS);
  return Array.from({length: count}, (_, i) => end - (count - 1 - i) * HOUR_MS)
    .map((time) => ({time: new Date(time), hour: byTime.get(time)}));
}

/** @param {Slot} slot @param {string} name */
function makeCell({time, hour}, name) {
  const cell = make("span");
  const disk = hour?.disks.find((each) => each.name === name);
  if (!hour || !disk || hour.seconds === 0) return cell;
  const awake = Math.round(100 * disk.awake_seconds / hour.seconds);
  cell.title = `${formatTime(time)}: spinning ${awake}% of the time, ${formatCount(disk.wake_ups, "wake-up")}`;
  cell.style.background = disk.out_seconds > hour.seconds / 2 ? "var(--bad)" :
    `linear-gradient(to top, var(--high) ${awake}%, var(--standby) ${awake}%)`;
  return cell;
}

/** @param {Hour[]} hours @param {string} name */
function summarise(hours, name) {
  const parts = hours.flatMap((hour) => hour.disks.filter((disk) => disk.name === name));
  /** @param {"awake_seconds" | "asleep_seconds" | "wake_ups"} key */
  const sum = (key) => parts.reduce((total, part) => total + part[key], 0);
  const asleep = Math.round(100 * sum("asleep_seconds") / (sum("awake_seconds") + sum("asleep_seconds"))) || 0;
  return `asleep ${asleep}% of the time, ${formatCount(sum("wake_ups"), "wake-up")}`;
}

/** @param {Hour[]} hours @param {Disk[]} disks */
export function showHistory(hours, disks) {
  if (hours.length === 0) return;
  const slots = toSlots(hours);
  const labels = slots.map(({time}) => formatTime(time));
  /** @param {"energy_joules" | "always_on_joules" | "read_bytes" | "written_bytes"} key @param {number} unit */
  const rates = (key, unit) => slots.map(({hour}) => (hour?.seconds ? hour[key] / hour.seconds / unit : null));
  powerChart.show(labels, [rates("energy_joules", 1), rates("always_on_joules", 1)]);
  loadChart.show(labels, [rates("read_bytes", 2 ** 20), rates("written_bytes", 2 ** 20)]);
  byId("history").replaceChildren(
    ...disks.flatMap(({name}) => [
      make("p", {}, make("b", {}, name), " ", make("span", {className: "muted"}, summarise(hours, name))),
      make("div", {className: "track"}, ...slots.map((slot) => makeCell(slot, name))),
    ]),
    make("div", {className: "axis muted"}, make("span", {}, labels[0]), make("span", {}, "now")));
}
