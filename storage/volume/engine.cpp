#include "storage/volume/engine.h"

#include "storage/policy/registry.h"

namespace lull {
namespace {

// The table has the last word on what is fixed at creation.
PolicyChoice layout_of(const Registry& registry, const TableHeader& header, Params params) {
  const LayoutEntry& entry = registry.layout(header.layout, 0);
  for (const ParamSpec& spec : entry.params) {
    if (spec.name == "copies") params.set(spec.name, static_cast<double>(header.copies));
  }
  return {.name = entry.name, .params = complete_params("layout", entry.params, params)};
}

}  // namespace

Engine::Engine(std::unique_ptr<Site> shared, VolumeSettings given, TableData data, uint64_t version,
               std::vector<std::unique_ptr<Member>> disks)
    : site(std::move(shared)),
      environment(site->environment),
      loop(site->loop),
      events(site->events),
      operations(site->operations),
      settings(std::move(given)),
      random(environment.seed ^ Random(version).next()),
      table(std::move(data), version),
      size_bytes(table.header().size_bytes),
      members(std::move(disks)),
      layout_choice(layout_of(*environment.registry, table.header(), settings.layout.params)),
      layout(environment.registry->layout(layout_choice.name, 0).make(layout_choice.params)),
      view(*this),
      jobs(loop, events),
      locks(loop),
      claims(loop),
      committer(*this),
      membership(*this),
      hosting(*this),
      logs(*this),
      replayer(*this),
      placer(*this),
      intents(*this),
      filler(*this),
      flusher(*this),
      router(*this, settings.dispatch),
      reader(*this),
      writer(*this),
      copier(*this),
      mender(*this),
      governor(*this, settings.power),
      requests(loop),
      commands(loop),
      admin_turn(loop, 1),
      stopped(loop) {
  site->on_speed_change = [this] { replayer.poke(); };
}

Member* Engine::find(const std::string& name) const {
  for (const auto& each : members) {
    if (each->settings.name == name && table.disk(each->id).standing != Standing::removed) return each.get();
  }
  return nullptr;
}

}  // namespace lull
