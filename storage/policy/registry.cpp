#include "storage/policy/registry.h"

#include <fmt/format.h>

#include "storage/base/error.h"
#include "storage/base/refuse.h"

namespace lull {
namespace {

template <class Entry>
const Entry& find(const std::vector<Entry>& entries, std::string_view section, std::string_view name,
                  size_t fallback) {
  if (name.empty()) return entries.at(fallback);
  std::string known;
  for (const Entry& entry : entries) {
    if (entry.name == name) return entry;
    known += (known.empty() ? "" : ", ") + entry.name;
  }
  refuse_input("{}.policy: there is no policy \"{}\"; use one of {}", section, name, known);
}

}  // namespace

const LayoutEntry& Registry::layout(std::string_view name, size_t data_disks) const {
  return find(layouts, "layout", name, data_disks > 1 ? 1 : 0);
}

const DispatchEntry& Registry::dispatch(std::string_view name) const {
  return find(dispatches, "dispatch", name, 0);
}

const PowerEntry& Registry::power(std::string_view name) const { return find(powers, "power", name, 0); }

}  // namespace lull
