// Forms and confirmations for the controls.
import {api, diskRoute, messageOf, setToken} from "./api.js";
import {make, makeSelect, showIfAny} from "./dom.js";

/**
 * Stays open, with the server's reason, for as long as `action` is refused.
 * @param {{title: string, button: string, danger?: boolean, parts: Node[], action: () => Promise<unknown>}} form
 * @returns {Promise<unknown>} settles when it closes
 */
export function ask({title, button, danger, parts, action}) {
  const error = make("p", {className: "error", hidden: true});
  const cancel = make("button", {type: "button"}, "Cancel");
  const submit = make("button", {className: danger ? "danger" : "primary"}, button);
  const buttons = make("div", {className: "row"}, cancel, submit);
  const form = make("form", {}, make("h3", {}, title), ...parts, error, buttons);
  const dialog = make("dialog", {}, form);
  cancel.onclick = () => dialog.close();
  form.onsubmit = (event) => {
    event.preventDefault();
    submit.disabled = true;
    action()
      .then(() => dialog.close(), (refusal) => showIfAny(error, messageOf(refusal)))
      .finally(() => (submit.disabled = false));
  };
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = resolve)).then(() => dialog.remove());
}

/** @param {string} text @param {HTMLElement} control */
export function field(text, control) {
  return make("label", {}, text, control);
}

export function askToken() {
  const token = make("input", {type: "password", required: true, autocomplete: "current-password"});
  return ask({
    title: "This server needs its token",
    button: "Sign in",
    parts: [field("The contents of admin.token_file", token)],
    action: () => {
      setToken(token.value);
      return api("GET", "/jobs");
    },
  });
}

/** @param {string} title @param {string} text @param {string} route */
export function confirmJob(title, text, route) {
  return ask({title, button: "Start", parts: [make("p", {}, text)], action: () => api("POST", route, {})});
}

/**
 * The inputs that adding and replacing share.
 * @param {string} currentPath
 */
function diskInputs(currentPath) {
  const path = make("input", {name: "path", required: true, value: currentPath});
  const size = make("input", {name: "size", placeholder: "such as 8GiB"});
  const force = make("input", {name: "force", type: "checkbox"});
  return {
    parts: [
      field("Block device, file or NBD URI", path),
      field("Size, only for a file that is to be made", size),
      make("label", {className: "check"}, force, "Overwrite a file system or a partition table"),
    ],
    read: () => ({path: path.value.trim(), size: size.value.trim() || null, force: force.checked}),
  };
}

export function askAdd() {
  const name = make("input", {name: "name", placeholder: "the last part of the path"});
  const role = makeSelect(["data", "log"]);
  const {parts, read} = diskInputs("");
  return ask({
    title: "Add a disk",
    button: "Add and write to it",
    danger: true,
    parts: [field("Name", name), field("Role", role), ...parts],
    action: () => api("POST", "/disks", {name: name.value.trim() || null, role: role.value, ...read()}),
  });
}

/** @param {Disk} disk */
export function askReplace(disk) {
  const {parts, read} = diskInputs(disk.path);
  return ask({
    title: `Replace disk ${disk.name}`,
    button: "Replace",
    danger: true,
    parts: [make("p", {}, "The new disk is overwritten. Keep the path to take the same disk back."), ...parts],
    action: () => api("POST", `${diskRoute(disk.name)}/replace`, read()),
  });
}

/** @param {Disk} disk */
export function confirmRemove(disk) {
  return ask({
    title: `Remove disk ${disk.name}?`,
    button: "Empty and remove",
    danger: true,
    parts: [make("p", {}, "Its data moves to the other disks, and then it leaves the volume.")],
    action: () => api("DELETE", diskRoute(disk.name)),
  });
}

export function askGrow() {
  const size = make("input", {name: "size", placeholder: "all that fits"});
  return ask({
    title: "Grow the volume",
    button: "Grow",
    danger: true,
    parts: [make("p", {}, "A volume cannot shrink again."), field("New size", size)],
    action: () => api("POST", "/grow", {size: size.value.trim() || null}),
  });
}
