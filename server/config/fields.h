// What the readers of a config's sections share. They read JSON that has passed its shape.
#pragma once

#include <fmt/format.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "input/json.h"
#include "server/config/config.h"
#include "storage/base/refuse.h"

namespace lull::config {

// Each leaves the field as it is if the key is not there.
template <class T>
void read(const Json& object, const char* key, T& field) {
  if (object.contains(key)) field = object[key].get<T>();
}

template <class T>
void read(const Json& object, const char* key, std::optional<T>& field) {
  if (object.contains(key)) field = object[key].get<T>();
}

inline void read(const Json& object, const char* key, Duration& field) {
  if (object.contains(key)) field = from_seconds(object[key].get<double>());
}

// `folder` has no links in it. A ".." further on is left to the kernel, which knows where the links lead.
inline std::string resolve(const std::filesystem::path& folder, const std::string& path) {
  if (path.starts_with("../") && !path.starts_with("..//"))
    return resolve(folder.parent_path(), path.substr(3));
  const std::filesystem::path whole = folder / path;
  return whole.native().find("/..") == std::string::npos ? whole.lexically_normal() : whole;
}

inline void read_path(const Json& object, const char* key, const std::filesystem::path& folder,
                      std::string& field) {
  if (object.contains(key)) field = resolve(folder, object[key].get<std::string>());
}

// Sets what the entry gives. `prefix` goes before a key in messages, such as "disks[0].".
void read_disk(const Json& entry, const std::filesystem::path& folder, const std::string& prefix,
               DiskConfig& disk);
std::vector<DiskConfig> read_disks(const Json& entries, const std::filesystem::path& folder, ConfigUse use);

Config parse(std::string_view text, const std::string& file, const Registry& registry, ConfigUse use);
std::filesystem::path folder_of(const std::string& config_file);

}  // namespace lull::config
