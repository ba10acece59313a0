// Changing policies under load.
#include "input/policy.h"
#include "storage/base/refuse.h"
#include "web/api/route.h"
#include "web/api/status_json.h"

namespace lull {
namespace {

// Settings that the patch leaves out stay as they are, unless it names another policy.
template <class Entry>
std::optional<PolicyChoice> patched(const Json& body, const char* section, const PolicyChoice& current,
                                    const std::vector<Entry>& entries) {
  if (!body.contains(section)) return std::nullopt;
  const Shape shape = policy_shape(section, infos_of(entries));
  const Json name = conform_policy(body[section], shape, current.name)["policy"];
  Json whole = name == current.name ? json_of(current) : Json::object();
  whole.merge_patch(body[section]);
  whole["policy"] = name;
  return read_policy(conform_policy(whole, shape, ""),
                     *std::ranges::find(entries, name.get<std::string>(), &Entry::name));
}

struct Outcome {
  VolumeStatus status;
  std::optional<PowerPlan> plan;
};

// Both policies change, or neither.
Outcome apply_patch(Admin& admin, const Registry& registry, const Json& body, bool dry_run) {
  const VolumeStatus before = admin.status();
  const auto dispatch = patched(body, "dispatch", before.dispatch, registry.dispatches);
  const auto power = patched(body, "power", before.power, registry.powers);
  if (dry_run) return {before, admin.plan_power(power.value_or(before.power))};
  if (dispatch) admin.set_dispatch(*dispatch);
  try {
    if (power) admin.set_power(*power);
  } catch (const Refusal&) {
    if (dispatch) admin.set_dispatch(before.dispatch);
    throw;
  }
  return {admin.status()};
}

Json patch_policies(const ApiCall& call) {
  const Json& body = call.body;
  const bool dry_run = body.value("dry_run", false) || call.query.value("dry_run", false);
  const bool save = body.value("save", false);
  if (save && dry_run)
    refuse_input("a dry run changes nothing, so it cannot be saved; ask for one or the other");
  if (!dry_run && !save && !body.contains("dispatch") && !body.contains("power")) {
    refuse_input(R"(give dispatch or power, as in {{"power": {{"policy": "timeout"}}}})");
  }
  const Outcome outcome = call.engine.call([body, dry_run, registry = &call.engine.registry()](Admin& admin) {
    return apply_patch(admin, *registry, body, dry_run);
  });
  if (save) {
    call.engine.run([save_them = call.engine.link().save_policies](Admin) -> Task<> {
      const std::string failure = co_await save_them();
      if (!failure.empty())
        refuse_as(Refusal::Kind::unavailable, "the policies are in force until the server stops, but lull {}",
                  failure);
    });
  }
  Json json = policies_json(outcome.status);
  if (outcome.plan) json["plan"] = plan_json(*outcome.plan);
  return json;
}

}  // namespace

std::vector<Route> policy_routes(const Registry& registry) {
  using namespace shapes;
  const Shape dry_run =
      key("dry_run", Shape::Type::flag, "Changes nothing, and gives the power policy's plan.");
  return {{"PATCH", "/api/v1/policies",
           "Changes policies or settings, until the server stops unless they are saved. Null gives a setting "
           "its default.",
           patch_policies, "Policies", 200,
           object("", "",
                  {policy_shape("dispatch", infos_of(registry.dispatches)),
                   policy_shape("power", infos_of(registry.powers)), dry_run,
                   key("save", Shape::Type::flag, "Makes the policies outlast a restart.")}),
           object("", "", {dry_run})}};
}

}  // namespace lull
