// Polls the API once a second and wires up the controls. Nothing that it polls touches a disk.
import {api, ApiError, messageOf} from "./api.js";
import {askAdd, askGrow, askToken, confirmJob} from "./dialogs.js";
import {showDisks} from "./disks.js";
import {byId, formatBytes, setChip, setText, showIfAny} from "./dom.js";
import {showEnergy, showRates} from "./figures.js";
import {showEvents, showJobs} from "./lists.js";
import {askPolicies} from "./policies.js";
import {showTimeline} from "./timeline.js";

/** @type {Status | null} */
let before = null;
/** @type {VolumeEvent[]} */
let events = [];

/** @param {Volume} volume */
function describeDamage(volume) {
  /** @param {number} bytes @param {string} text */
  const sentence = (bytes, text) => (bytes > 0 ? `${formatBytes(bytes)} ${text}. ` : "");
  const harms = sentence(volume.lost_bytes, "is lost, and gives I/O errors until it is overwritten") +
    sentence(volume.differing_bytes, "has copies that differ, and nothing tells which is right") +
    sentence(volume.rolled_back_bytes, "may read as older data or zeros");
  return harms && `${harms}The command “lull damage” lists the ranges, and says what to do.`;
}

/** @param {Status} status */
function showVolume({volume, policies, version}) {
  const damage = describeDamage(volume);
  document.title = `${volume.name}: ${volume.state}${damage && ", damaged data"} · lull`;
  setText(byId("volume-name"), volume.name);
  setChip(byId("volume-state"), volume.state);
  setText(byId("volume-summary"), `${formatBytes(volume.used_bytes)} of ${formatBytes(volume.size)} used · ` +
    `layout ${policies.layout.policy} · dispatch ${policies.dispatch.policy} · power ${policies.power.policy}` +
    (volume.checksums ? "" : " · no checksums"));
  byId("volume-damaged").hidden = !damage;
  showIfAny(byId("damage"), damage);
  showIfAny(byId("problem"), volume.problem);
  setText(byId("version"), version);
  byId("grow").hidden = policies.layout.policy !== "pool";
}

async function refresh() {
  /** @type {Status} */
  const status = await api("GET", "/status");
  if (!before || status.uptime_seconds < before.uptime_seconds) events = []; // ids start anew with the server
  showVolume(status);
  showDisks(status.disks);
  showTimeline(status.disks);
  showEnergy(status.disks);
  if (before) showRates(status, before);
  before = status;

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
