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

/** @param {string[]} choices @param {string} value @param {Record<string, string>} words to show for choices */
export function makeSelect(choices, value = choices[0], words = {}) {
  const select = make("select", {},
    ...choices.map((choice) => make("option", {value: choice}, words[choice] || choice)));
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

/** @param {number} count @param {string} noun */
export function formatCount(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * Such as "today", "3 days ago" or "in 27 days".
 * @param {string} time
 */
export function formatDay(time) {
  const days = Math.round((new Date(time).setHours(12, 0, 0, 0) - new Date().setHours(12, 0, 0, 0)) / 86400e3);
  return new Intl.RelativeTimeFormat("en", {numeric: "auto"}).format(days, "day");
}

/** @param {Date} date */
export function formatTime(date) {
  const today = date.toDateString() === new Date().toDateString();
  return (today ? "" : `${date.toLocaleDateString()} `) + date.toLocaleTimeString([], {hourCycle: "h23"});
}
