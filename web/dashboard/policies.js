// The form for policies. Its fields come from the API's description, so a new policy appears by itself.
import {api, messageOf} from "./api.js";
import {ask, field} from "./dialogs.js";
import {formatBytes, formatFigure, make, makeSelect, setText} from "./dom.js";

/** @param {string} title @param {Schema[]} schemas one for each policy @param {Policy} current */
function policyInputs(title, schemas, current) {
  const names = schemas.map((schema) => String(schema.properties.policy.enum));
  const select = makeSelect(names, current.policy);
  select.name = title.toLowerCase();
  const summary = make("p", {className: "muted"});
  const fields = make("div", {className: "fields"});

  function showSettings() {
    const schema = schemas[select.selectedIndex];
    const values = select.value === current.policy ? current : {policy: select.value};
    setText(summary, schema.description || "");
    fields.replaceChildren();
    for (const [name, setting] of Object.entries(schema.properties)) {
      if (name === "policy") continue;
      const value = name in values ? String(values[name]) : "";
      const placeholder = "default" in setting ? String(setting.default) : "auto";
      const label = field(name, make("input", {name, value, placeholder}));
      label.append(make("span", {className: "muted"}, setting.description || ""));
      fields.append(label);
    }
  }
  select.onchange = showSettings;
  showSettings();

  function read() {
    const given = [...fields.querySelectorAll("input")].map((input) => [input.name, input.value.trim() || null]);
    return {policy: select.value, ...Object.fromEntries(given)};
  }
  return {parts: [field(title, select), summary, make("details", {}, make("summary", {}, "Settings"), fields)], read};
}

/** @param {object} power */
async function describePlan(power) {
  const {plan} = await api("PATCH", "/policies", {power, dry_run: true});
  if (plan.sleepers.length === 0) return "No disk would sleep at once; only offload on a pool plans ahead.";
  return `Disks that would sleep: ${plan.sleepers.join(", ")}. ${formatBytes(plan.move_bytes)} would ` +
    `move first. Sleeping would save about ${formatFigure(plan.watts_saved)} W.`;
}

export async function askPolicies() {
  const [description, current] = await Promise.all([api("GET", "/openapi.json"), api("GET", "/policies")]);
  const {properties} = description.paths["/api/v1/policies"].patch.requestBody.content["application/json"].schema;
  const dispatch = policyInputs("Dispatch", properties.dispatch.anyOf, current.dispatch);
  const power = policyInputs("Power", properties.power.anyOf, current.power);
  const plan = make("p", {}, "Changes last until the server stops.");
  const dryRun = make("button", {type: "button"}, "Dry run");
  dryRun.onclick = async () => setText(plan, await describePlan(power.read()).catch(messageOf));
  await ask({
    title: "Policies",
    button: "Apply",
    parts: [...dispatch.parts, ...power.parts, dryRun, plan],
    action: () => api("PATCH", "/policies", {dispatch: dispatch.read(), power: power.read()}),
  });
}
