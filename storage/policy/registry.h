// The policies there are. Storage is handed this list and knows no policy by name.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "storage/policy/params.h"

namespace lull {

class LayoutPolicy;
class DispatchPolicy;
class WriteTiering;
class PowerPolicy;

// What a config says of the volume that a policy is to run on.
struct VolumeOutline {
  std::string layout;
  bool has_log_disk = false;
  bool has_low_speed = false;  // in any disk's model
};

struct PolicyInfo {
  std::string name;
  std::string summary;
  std::vector<ParamSpec> params;
  // Optional. Says why the choice is unlikely to do what its writer meant, or else gives an empty text.
  std::string (*advise)(const PolicyChoice&, const VolumeOutline&) = nullptr;
};

struct LayoutEntry : PolicyInfo {
  std::unique_ptr<LayoutPolicy> (*make)(const Params&) = nullptr;
};

struct DispatchEntry : PolicyInfo {
  std::unique_ptr<DispatchPolicy> (*make)(const Params&) = nullptr;
  std::unique_ptr<WriteTiering> (*make_tiering)(const Params&) = nullptr;  // optional
};

struct PowerEntry : PolicyInfo {
  std::unique_ptr<PowerPolicy> (*make)(const Params&) = nullptr;
};

// The first dispatch and power policies are the defaults. The default layout is the first with one data
// disk and the second with more.
struct Registry {
  std::vector<LayoutEntry> layouts;
  std::vector<DispatchEntry> dispatches;
  std::vector<PowerEntry> powers;

  // An empty name gives the default. An unknown one is a Refusal that lists the others.
  const LayoutEntry& layout(std::string_view name, size_t data_disks) const;
  const DispatchEntry& dispatch(std::string_view name) const;
  const PowerEntry& power(std::string_view name) const;
};

}  // namespace lull
