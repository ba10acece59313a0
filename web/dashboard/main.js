// Polls the API once a second and wires up the controls. Nothing that it polls touches a disk.
import {api, ApiError, messageOf} from "./api.js";
import {askAdd, askGrow, askToken, confirmJob} from "./dialogs.js";
import {showDisks} from "./disks.js";
import {byId, setChip, setText, showIfAny} from "./dom.js";
import {showEnergy, showRates, showRoom} from "./figures.js";
import {showHealth} from "./health.js";
import {showHistory} from "./history.js";
import {showClients, showEvents, showJobs} from "./lists.js";
import {askPolicies} from "./policies.js";
import {showTimeline} from "./timeline.js";

/** @type {Status | null} */
let before = null;
/** @type {VolumeEvent[]} */
let events = [];
/** @type {Hour[]} */
let hours = [];
let historyDue = 0;

/** @param {Status} status @param {Health} health */
function showVolume({volume, policies, version}, health) {
  document.title = `${volume.name}: ${health.ok ? volume.state : "needs you"} · lull`;
  setText(byId("volume-name"), volume.name);
  setChip(byId("volume-state"), volume.state);
  byId("volume-state").hidden = !health.ok && volume.state === "healthy";
  setText(byId("volume-summary"),
    `layout ${policies.layout.policy} · dispatch ${policies.dispatch.policy} · power ${policies.power.policy}` +
    (volume.checksums ? "" : " · no checksums"));
  const advice = volume.power_advice?.replace(/`/g, "");
  showIfAny(byId("advice"), advice ? `To save more power: ${advice}.` : null);
  setText(byId("version"), version);
  byId("grow").hidden = policies.layout.policy === "rotate";
}

/**
 * A long history is large and changes slowly, so it is fetched less often.
 * @param {Disk[]} disks
 */
async function refreshHistory(disks) {
  if (Date.now() < historyDue) return;
  hours = await api("GET", "/history");
  historyDue = Date.now() + Math.min(hours.length * 2e3, 300e3);
  showHistory(hours, disks);
}

async function refresh() {
  /** @type {Status} */
  const status = await api("GET", "/status");
  /** @type {Health} */
  const health = await api("GET", "/health");
  if (!before || status.uptime_seconds < before.uptime_seconds) events = []; // ids start anew with the server
  showHealth(health);
  showVolume(status, health);
  showDisks(status.disks, health.disks);
  showTimeline(status.disks);
  showRoom(status.volume);
  if (before) showRates(status, before);
  before = status;

  await refreshHistory(status.disks);
  showEnergy(status.disks, hours);
  showClients(await api("GET", "/clients"));
  showJobs(await api("GET", "/jobs"));
  const fresh = await api("GET", events.length > 0 ? `/events?after=${events[events.length - 1].id}` : "/events");
  events = [...events, ...fresh].slice(-1000);
  if (fresh.length > 0 || events.length === 0) showEvents(events);
}

async function poll() {
  let trouble = null;
  try {
    await refresh();
  } catch (error) {
    trouble = messageOf(error);
    before = null;
    if (error instanceof ApiError && error.status === 401) await askToken();
    if (error instanceof ApiError && error.status === 401) trouble = null;
  }
  showIfAny(byId("offline"), trouble);
  document.body.classList.toggle("offline", trouble !== null);
  setTimeout(poll, 1000);
}

const systemDark = matchMedia("(prefers-color-scheme: dark)");

function applyTheme() {
  const chosen = localStorage.getItem("theme");
  document.documentElement.classList.toggle("dark", chosen ? chosen === "dark" : systemDark.matches);
}

systemDark.onchange = applyTheme;
byId("theme").onclick = () => {
  localStorage.setItem("theme", document.documentElement.classList.contains("dark") ? "light" : "dark");
  applyTheme();
};
byId("policies").onclick = () => askPolicies().catch((error) => showIfAny(byId("notice"), messageOf(error)));
byId("drain").onclick = () =>
  confirmJob("Drain the logs?", "Sleeping disks with records to replay will wake.", "/drain");
byId("scrub").onclick = () =>
  confirmJob("Scrub the volume?", "Every disk wakes, and all data is read and verified.", "/scrub");
byId("add").onclick = askAdd;
byId("grow").onclick = askGrow;
byId("notice").onclick = () => showIfAny(byId("notice"), null);
applyTheme();
poll();
