// The banner that answers "is it well, and what do I do?".
import {api, messageOf} from "./api.js";
import {byId, formatDay, make, showIfAny} from "./dom.js";

const ACKNOWLEDGEABLE = ["disk-flapping", "rot", "smart-sectors", "job-failed"];
let shown = "";

/** @param {Health} health */
function describeScrubs({last_scrub: last, next_scrub: next}) {
  const before = last ? `The last scrub ended ${formatDay(last)}` : "No scrub has ended yet";
  if (!next) return `${before}, and none is scheduled.`;
  return `${before}, and the next is due ${new Date(next) > new Date() ? formatDay(next) : "now"}.`;
}

/**
 * Commands are between backquotes.
 * @param {string} message
 */
function withCommands(message) {
  return message.split(/`(lull [^`]*|fstrim)`/).map((part, i) => (i % 2 ? make("code", {}, part) : part));
}

function makeAcknowledge() {
  const onclick = () =>
    api("POST", "/health/acknowledge", {}).catch((error) => showIfAny(byId("notice"), messageOf(error)));
  return make("button", {onclick, title: "Clears what only tells of the past, until it recurs"}, "Acknowledge");
}

/** @param {Health} health */
function describe(health) {
  const {problems, state} = health;
  if (problems.length === 0) {
    const headline = state === "healthy" ? "All is well" : "Rebuilding. There is nothing for you to do";
    return [make("h2", {}, headline), make("p", {}, describeScrubs(health))];
  }
  return [
    make("h2", {}, problems.length === 1 ? "1 thing needs you" : `${problems.length} things need you`),
    ...problems.map(({message, next_step: step}) =>
      make("div", {}, make("p", {}, ...withCommands(message)), make("p", {}, "Next: ", make("code", {}, step)))),
    ...(problems.some(({kind}) => ACKNOWLEDGEABLE.includes(kind)) ? [makeAcknowledge()] : []),
  ];
}

/**
 * Leaves an unchanged banner alone, so that a command in it stays selected.
 * @param {Health} health
 */
export function showHealth(health) {
  const parts = describe(health);
  const text = parts.map((part) => part.textContent).join("\n");
  if (text !== shown) byId("health").replaceChildren(...parts);
  shown = text;
  byId("health").className = `health ${health.ok ? (health.state === "healthy" ? "well" : "busy") : "unwell"}`;
}
