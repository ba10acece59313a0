// A tile for each disk. Tiles are updated in place, so that an open control stays open.
import {api, diskRoute, messageOf} from "./api.js";
import {askReplace, confirmRemove, field} from "./dialogs.js";
import {byId, formatBytes, formatFigure, make, makeSelect, setChip, setText, showIfAny} from "./dom.js";

/** @param {Disk} disk */
export function speedOf(disk) {
  return disk.state === "failed" || disk.state === "missing" ? "absent" : disk.speed;
}

/** @param {Disk} disk */
function describeErrors({errors, checksum_errors: wrong, mended_bytes: mended}) {
  return [
    errors > 0 && `${errors} ${errors === 1 ? "error" : "errors"}`,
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
    /** @param {number} part @param {number} whole @param {string} figure */
    set(part, whole, figure) {
      meter.value = whole > 0 ? part / whole : 0;
      setText(text, whole > 0 ? figure : "none");
    },
  };
}

/** @param {string} disk @param {string} key @param {string[]} choices */
function makePin(disk, key, choices) {
  const select = makeSelect(["auto", ...choices]);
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
  const problem = make("p", {className: "error"});
  const errors = make("p", {className: "warning"});
  const [load, log, used] = ["Load", "Log", "Data"].map(makeGauge);
  const speedPin = makePin(disk.name, "speed", ["high", "low", "parked", "standby"]);
  const modePin = makePin(disk.name, "mode", ["regular", "log", "replay"]);
  const element = make("article", {className: "card disk"},
    make("div", {className: "row"}, make("h3", {}, disk.name), state),
    path,
    make("div", {className: "row"}, speed, mode, watts),
    problem,
    errors,
    make("div", {className: "gauges"}, ...load.parts, ...log.parts, ...used.parts),
    make("details", {}, make("summary", {className: "muted"}, "Controls"),
      make("div", {className: "controls"}, field("Speed", speedPin), field("Mode", modePin),
        make("button", {onclick: () => askReplace(disk)}, "Replace"),
        make("button", {onclick: () => confirmRemove(disk)}, "Remove"))));

  /** @param {Disk} latest */
  function update(latest) {
    disk = latest;
    element.dataset.speed = speedOf(disk);
    setChip(state, disk.state);
    setText(path, `${disk.model} · ${disk.role} · ${disk.path.split("/").pop()}`);
    path.title = disk.path;
    const speedText = disk.speed === "changing" ? `to ${disk.target_speed}` : speedOf(disk);
    setText(speed, speedText + (disk.speed_pinned ? ", pinned" : ""));
    setText(mode, (disk.stage ? `stage ${disk.stage}` : disk.mode) + (disk.mode_pinned ? ", pinned" : ""));
    setText(watts, `${formatFigure(disk.watts)} W`);
    showIfAny(problem, disk.problem);
    showIfAny(errors, describeErrors(disk));
    load.set(disk.utilisation, 1, `${Math.round(disk.utilisation * 100)}%`);
    log.set(disk.log_bytes, disk.log_size_bytes, formatBytes(disk.log_bytes));
    used.set(disk.used_bytes, disk.capacity_bytes, formatBytes(disk.used_bytes));
    speedPin.disabled = !disk.power_controlled;
    if (document.activeElement !== speedPin) speedPin.value = disk.speed_pinned ? disk.target_speed : "auto";
    if (document.activeElement !== modePin) modePin.value = disk.mode_pinned ? disk.mode : "auto";
  }
  return {element, update};
}

/** @type {Map<string, ReturnType<typeof makeTile>>} */
let tiles = new Map();

/** @param {Disk[]} disks */
export function showDisks(disks) {
  const before = [...tiles.keys()].join("\n");
  tiles = new Map(disks.map((disk) => {
    const tile = tiles.get(disk.name) || makeTile(disk);
    tile.update(disk);
    return [disk.name, tile];
  }));
  if ([...tiles.keys()].join("\n") !== before) {
    byId("disks").replaceChildren(...[...tiles.values()].map((tile) => tile.element));
  }
}
