// A tile for each disk. Tiles are updated in place, so that an open control stays open.
import {api, diskRoute, messageOf} from "./api.js";
import {askReplace, confirmRemove, field} from "./dialogs.js";
import {
  byId, formatBytes, formatCount, formatDay, formatFigure, formatTime, make, makeSelect, setChip, setText, showIfAny,
} from "./dom.js";

/** @type {Record<string, string>} */
export const SPEED_WORDS = {
  high: "spinning", low: "spinning slowly", parked: "parked", standby: "asleep", changing: "starting or stopping",
  absent: "out of service",
};
/** @type {Record<string, string>} */
const MODE_WORDS = {regular: "writing in place", log: "logging writes", replay: "emptying its log"};
/** @type {Record<string, string>} */
const MODEL_WORDS = {hdd: "hard disk", "hdd-18tb": "hard disk", "two-speed": "two-speed disk", ssd: "SSD"};

/** @param {Disk} disk */
export function speedOf(disk) {
  return disk.state === "failed" || disk.state === "missing" ? "absent" : disk.speed;
}

/** @param {Disk} disk */
function describeSpeed(disk) {
  const speed = speedOf(disk);
  if (speed === "changing") return disk.target_speed === "high" ? "spinning up" : "slowing down";
  return speed === "high" && disk.model === "ssd" ? "on" : SPEED_WORDS[speed];
}

/** @param {Disk} disk */
function describeMode({mode, mode_pinned: pinned, stage}) {
  if (stage) return `stage ${stage}${pinned ? ", pinned" : ""}`;
  return pinned ? `${MODE_WORDS[mode]}, pinned` : mode === "regular" ? "" : MODE_WORDS[mode];
}

/** @param {Disk} disk @param {DiskHealth | undefined} health */
function describeCare(disk, health) {
  const celsius = health?.smart?.celsius;
  return [
    typeof celsius === "number" && `${celsius} °C`,
    speedOf(disk) !== "absent" && describeErrors(disk) === "" && "no errors",
    disk.role === "data" && (health?.last_scrub ? `scrubbed ${formatDay(health.last_scrub)}` : "not scrubbed yet"),
  ].filter(Boolean).join(" · ");
}

/** @param {Disk} disk */
function describeErrors({errors, checksum_errors: wrong, mended_bytes: mended}) {
  return [
    errors > 0 && formatCount(errors, "error"),
    wrong > 0 && `${wrong} from checksums`,
    mended > 0 && `${formatBytes(mended)} mended`,
  ].filter(Boolean).join(" · ");
}

/** @param {string} name */
function makeGauge(name) {
  const meter = make("meter", {ariaLabel: name});
  const text = make("span");
  return {
    parts: [make("span", {className: "muted"}, name), meter, text],
    /** @param {number} part @param {number} whole @param {string} figure @param {string} otherwise */
    set(part, whole, figure, otherwise = "none") {
      meter.value = whole > 0 ? part / whole : 0;
      setText(text, whole > 0 ? figure : otherwise);
    },
  };
}

/** @param {string} disk @param {string} key @param {string[]} choices */
function makePin(disk, key, choices) {
  const select = makeSelect(["auto", ...choices], "auto", {...SPEED_WORDS, ...MODE_WORDS});
  select.name = key;
  select.onchange = () => {
    showIfAny(byId("notice"), null);
    api("PATCH", diskRoute(disk), {[key]: select.value})
      .catch((error) => showIfAny(byId("notice"), messageOf(error)))
      .finally(() => select.blur());
  };
  return select;
}

/** @param {Disk} disk */
function makeTile(disk) {
  const [state, speed, mode, watts] = [make("span"), make("span", {className: "dot"}), make("span"), make("span")];
  const path = make("p", {className: "muted path"});
  const [model, care] = [make("p"), make("p", {className: "muted"})];
  const problem = make("p", {className: "error"});
  const errors = make("p", {className: "warning"});
  const [load, log, used, starts] = ["Load", "Log", "Data", "Starts"].map(makeGauge);
  const speedPin = makePin(disk.name, "speed", ["high", "low", "parked", "standby"]);
  const modePin = makePin(disk.name, "mode", ["regular", "log", "replay"]);
  const element = make("article", {className: "card disk"},
    make("div", {className: "row"}, make("h3", {}, disk.name), state),
    model,
    path,
    make("div", {className: "row"}, speed, mode, watts),
    problem,
    errors,
    care,
    make("div", {className: "gauges"}, ...load.parts, ...log.parts, ...used.parts, ...starts.parts),
    make("details", {}, make("summary", {className: "muted"}, "Controls"),
      make("div", {className: "controls"}, field("Speed", speedPin), field("Mode", modePin),
        make("button", {onclick: () => askReplace(disk)}, "Replace"),
        make("button", {onclick: () => confirmRemove(disk)}, "Remove"))));

  /** @param {Disk} latest @param {DiskHealth | undefined} health */
  function update(latest, health) {
    disk = latest;
    element.dataset.speed = speedOf(disk);
    setChip(state, disk.state);
    setText(model, `${formatBytes(disk.size_bytes)} ${health?.smart?.model || MODEL_WORDS[disk.model] || disk.model}` +
      (disk.role === "log" ? " for the log" : disk.parity ? " for parity" : ""));
    setText(path, disk.path.split("/").pop() || "");
    path.title = disk.path;
    setText(speed, describeSpeed(disk) + (disk.speed_pinned ? ", pinned" : ""));
    showIfAny(mode, describeMode(disk));
    setText(care, describeCare(disk, health));
    care.title = health?.smart ? `SMART was read at ${formatTime(new Date(health.smart.time))}` : "";
    showIfAny(watts, speedOf(disk) === "absent" ? null : `${formatFigure(disk.watts)} W`);
    showIfAny(problem, disk.problem);
    showIfAny(errors, describeErrors(disk));
    load.set(disk.utilisation, 1, `${Math.round(disk.utilisation * 100)}%`);
    log.set(disk.log_bytes, disk.log_size_bytes, formatBytes(disk.log_bytes));
    used.set(disk.used_bytes, disk.capacity_bytes, formatBytes(disk.used_bytes));
    const budget = disk.power_controlled ? disk.starts_per_day : 0;
    const left = Math.max(Math.floor(disk.starts_left || 0), 0);
    starts.set(left, budget, `${left} of ${budget} left`, disk.power_controlled ? "no limit" : "none");
    starts.parts[2].title = `Its budget is ${budget} starts a day`;
    speedPin.disabled = !disk.power_controlled;
    if (document.activeElement !== speedPin) speedPin.value = disk.speed_pinned ? disk.target_speed : "auto";
    if (document.activeElement !== modePin) modePin.value = disk.mode_pinned ? disk.mode : "auto";
  }
  return {element, update};
}

/** @type {Map<string, ReturnType<typeof makeTile>>} */
let tiles = new Map();

/** @param {Disk[]} disks @param {DiskHealth[]} healths */
export function showDisks(disks, healths) {
  const before = [...tiles.keys()].join("\n");
  tiles = new Map(disks.map((disk) => {
    const tile = tiles.get(disk.name) || makeTile(disk);
    tile.update(disk, healths.find(({name}) => name === disk.name));
    return [disk.name, tile];
  }));
  if ([...tiles.keys()].join("\n") !== before) {
    byId("disks").replaceChildren(...[...tiles.values()].map((tile) => tile.element));
  }
}
