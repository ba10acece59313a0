#include "web/assets.h"

namespace lull {

std::string_view find_asset(std::string_view path) {
  struct Asset {
    std::string_view path;
    std::string_view bytes;
  };
  static constexpr Asset kAssets[] = {
#include "assets.inc"
  };
  for (const Asset& asset : kAssets) {
    if (asset.path == path) return asset.bytes;
  }
  return {};
}

}  // namespace lull
