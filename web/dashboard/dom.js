// Building the page. Text only ever goes in as text nodes, so no name can become markup.

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * Leaves equal text alone, so that it stays selected.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Shows the text, or hides the element if there is none.
 * @param {HTMLElement} element
 * @param {string | null} text
 */
export function showIfAny(element, text) {
  setText(element, text || "");
  element.hidden = !text;
}

/** @param {HTMLElement} element @param {string} state */
export function setChip(element, state) {
  setText(element, state);
  element.className = `chip ${state}`;
}

/** @param {string[]} choices @param {string} value */
export function makeSelect(choices, value = choices[0]) {
  const select = make("select", {}, ...choices.map((choice) => make("option", {}, choice)));
  select.value = value;
  return select;
}

/** @param {number} count */
export function formatBytes(count) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  const power = count < 1 ? 0 : Math.floor(Math.log2(count) / 10);
  return `${Number((count / 1024 ** power).toFixed(power > 0 ? 1 : 0))} ${units[power]}`;
}

/** @param {number} value */
export function formatFigure(value) {
  return value.toLocaleString("en", {maximumSignificantDigits: 3});
}

/** @param {Date} date */
export function formatTime(date) {
  const today = date.toDateString() === new Date().toDateString();
  return (today ? "" : `${date.toLocaleDateString()} `) + date.toLocaleTimeString([], {hourCycle: "h23"});
}
