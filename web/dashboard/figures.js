// Capacity, the read cache, throughput, latency, watts and energy saved.
import {KINDS, makeChart, POWER} from "./chart-lines.js";
import {byId, formatBytes, formatCount, formatFigure, setText} from "./dom.js";

const KWH_A_YEAR_PER_WATT = 8.766;
const plotThroughput = makeChart("throughput-chart", "MiB/s", KINDS).add;
const plotLatency = makeChart("latency-chart", "ms", KINDS).add;
const plotWatts = makeChart("watts-chart", "W", {"all disks": POWER}).add;

/** @param {string} id @param {string} figure @param {number} share @param {string} detail */
function showShare(id, figure, share, detail) {
  setText(byId(id), figure);
  byId(`${id}-meter`).setAttribute("value", String(share || 0));
  setText(byId(`${id}-detail`), detail);
}

/** @param {Volume} volume */
export function showRoom({size, used_bytes: used, read_cache: cache}) {
  showShare("capacity", formatBytes(size), used / size, `${formatBytes(used)} of it has been written.`);
  if (cache.size_bytes === 0) {
    showShare("cache", "None", 0, "An SSD that is added as a log disk holds one.");
    return;
  }
  const share = cache.hits / (cache.hits + cache.misses) || 0;
  showShare("cache", formatCount(cache.hits, "hit"), share,
    `That is ${Math.round(share * 100)}% of reads, and about ${formatCount(cache.wake_ups_avoided, "wake-up")} ` +
    `avoided. ${formatBytes(cache.used_bytes)} of ${formatBytes(cache.size_bytes)} is in use.`);
}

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

/** @param {Disk[]} disks @param {Hour[]} hours */
export function showEnergy(disks, hours) {
  const watts = disks.reduce((total, disk) => total + disk.watts, 0);
  setText(byId("watts"), `${formatFigure(watts)} W`);
  plotWatts(watts);

  /** @param {"seconds" | "energy_joules" | "always_on_joules"} key */
  const sum = (key) => hours.reduce((total, hour) => total + hour[key], 0);
  /** @param {number} joules */
  const yearly = (joules) => Math.round(joules / sum("seconds") * KWH_A_YEAR_PER_WATT) || 0;
  const [used, alwaysOn] = [sum("energy_joules"), sum("always_on_joules")];
  showShare("saved", `${yearly(alwaysOn - used)} kWh a year`, 1 - used / alwaysOn,
    `At the rate of the history below, the disks use ${yearly(used)} kWh a year, and would use ` +
    `${yearly(alwaysOn)} if they never slept. These are a model's estimates.`);
}
