// Wake-ups, jobs, events and clients, newest first.
import {byId, formatBytes, formatTime, make} from "./dom.js";

const SHOWN = 50;

/**
 * @template Item
 * @param {string} id @param {Item[]} items @param {(item: Item) => (Node | string)[]} describe
 */
function showList(id, items, describe, none = "None yet.") {
  const rows = items.slice(-SHOWN).reverse().map((item) => make("li", {}, ...describe(item)));
  byId(id).replaceChildren(...(rows.length > 0 ? rows : [make("li", {className: "muted"}, none)]));
}

/** @param {VolumeEvent} event */
function timeOf(event) {
  return make("time", {className: "muted"}, formatTime(new Date(event.time)));
}

/** @param {NonNullable<VolumeEvent["cause"]>} cause */
function describeCause({what, client, offset = 0, length = 0}) {
  if (client === undefined) return what;
  return `${client || "a client"}: ${what}${length > 0 ? ` of ${formatBytes(length)} at ${formatBytes(offset)}` : ""}`;
}

/** @param {VolumeEvent[]} events */
export function showEvents(events) {
  showList("wakes", events.filter((event) => event.cause), (event) => [
    timeOf(event), make("b", {}, event.disk || ""), event.cause ? ` ← ${describeCause(event.cause)}` : "",
  ]);
  showList("events", events, (event) => [
    timeOf(event), make("b", {}, event.disk || ""), " ", make("span", {className: event.level}, event.message),
  ]);
}

/** @param {Job[]} jobs */
export function showJobs(jobs) {
  showList("jobs", jobs, (job) => [
    make("b", {}, `${job.kind} ${job.disk || ""} `),
    make("span", {className: job.state}, job.state),
    ` ${formatBytes(job.done_bytes)} of ${formatBytes(job.total_bytes)}`,
    job.kind === "scrub" ? `, ${job.repaired} repaired` : "",
    job.state === "running" ? make("meter", {value: job.done_bytes / Math.max(job.total_bytes, 1)}) : "",
    make("p", {className: "error"}, job.message || ""),
  ]);
}

/** @param {Client[]} clients */
export function showClients(clients) {
  showList("clients", clients, ({address, since}) => [
    make("b", {}, address), " ", make("span", {className: "muted"}, `since ${formatTime(new Date(since))}`),
  ], "None is attached.");
}
