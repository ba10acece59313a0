#include "web/assets.h"

namespace lull {

std::string_view find_asset(std::string_view file_name) {
  struct Asset {
    std::string_view name;
    std::string_view bytes;
  };
  static constexpr Asset kAssets[] = {
#include "assets.inc"
  };
  for (const Asset& asset : kAssets) {
    if (asset.name == file_name) return asset.bytes;
  }
  return {};
}

}  // namespace lull
