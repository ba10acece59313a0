#include "policies/layout/pool.h"

#include <fmt/format.h>

#include <algorithm>

#include "policies/layout/pool/groups.h"
#include "policies/layout/pool/runs.h"
#include "storage/base/error.h"
#include "storage/base/refuse.h"

namespace lull {
namespace {

using Type = ParamSpec::Type;

constexpr double kYearSeconds = 365 * 86400;

// In the order of pool::Placement.
std::vector<std::string> placement_names() {
  return {"offload-aware", "fill", "no-offload", "random", "avoid-host"};
}

pool::Placement placement_named(const std::string& name) {
  const std::vector<std::string> names = placement_names();
  return static_cast<pool::Placement>(std::ranges::find(names, name) - names.begin());
}

std::vector<ParamSpec> specs() {
  return {
      {"copies", Type::count, 2.0, 1, 3, {}, "Copies of each extent"},
      {.name = "placement",
       .type = Type::choice,
       .fallback = std::string("offload-aware"),
       .choices = placement_names(),
       .help = "How disks are chosen for a new extent"},
      {"hosts",
       Type::count,
       std::nullopt,
       1,
       256,
       {},
       "Off-load groups, each with a disk that stays awake; as many as `copies` if not given"},
      {.name = "exchange",
       .type = Type::flag,
       .fallback = false,
       .help = "With placement `fill`, gather popular extents on few disks"},
      {"exchange.period_seconds", Type::number, 3600.0, 1, kYearSeconds, {}, "Time between exchanges"},
      {"exchange.half_life_seconds",
       Type::number,
       7 * 86400.0,
       1,
       kYearSeconds,
       {},
       "After this long, a request counts half towards an extent's popularity"},
      {"exchange.neighbours",
       Type::count,
       std::nullopt,
       2,
       kMaxDisks,
       {},
       "A disk pairs only with this many nearest disks, half on each side; with any if not given"},
      {"exchange.share",
       Type::number,
       1.0,
       0.001,
       1,
       {},
       "The most of a disk's capacity swapped in one period"},
      {"exchange.busy_share",
       Type::number,
       0.5,
       0.001,
       1,
       {},
       "A disk takes no extents that would keep it busy for more than this share of the time"},
  };
}

}  // namespace

PoolLayout::PoolLayout(const Params& params)
    : copies_(params.count("copies")),
      hosts_(params.has("hosts") ? params.count("hosts") : copies_),
      rules_{.placement = placement_named(params.choice("placement")), .exchanges = params.flag("exchange")} {
  if (!rules_.exchanges) return;
  exchange_.emplace(pool::ExchangeSettings{
      .period_seconds = params.number("exchange.period_seconds"),
      .half_life_seconds = params.number("exchange.half_life_seconds"),
      .neighbours = params.has("exchange.neighbours") ? params.count("exchange.neighbours") : 0,
      .share = params.number("exchange.share"),
      .busy_share = params.number("exchange.busy_share")});
}

LayoutShape PoolLayout::shape(size_t data_disks) const {
  const auto require = [](bool holds, const std::string& message) {
    if (!holds) refuse_input("{}", message);
  };
  require(
      data_disks >= copies_,
      fmt::format(
          "a pool with {0} copies needs at least {0} data disks, not {1}; add disks or lower layout.copies",
          copies_, data_disks));
  require(hosts_ >= copies_,
          fmt::format(
              "layout.hosts must be at least layout.copies ({}), since each copy's writes need a disk that "
              "stays awake",
              copies_));
  require(hosts_ <= data_disks,
          fmt::format("layout.hosts is {}, but there are only {} data disks; lower it", hosts_, data_disks));
  require(!rules_.exchanges || rules_.placement == pool::Placement::fill,
          "layout.exchange needs layout.placement \"fill\"; set that, or remove the exchange");
  return {.copies = copies_, .elastic = true};
}

void PoolLayout::assign_groups(std::span<DiskRoom> disks, size_t first_new) const {
  pool::assign_groups(disks, first_new, hosts_);
}

uint64_t PoolLayout::capacity(std::span<const DiskRoom> disks) const {
  std::vector<uint64_t> room;
  for (const DiskRoom& disk : disks) {
    const size_t domain = rules_.one_copy_a_group() ? disk.group : room.size();
    if (domain >= room.size()) room.resize(domain + 1);
    room[domain] += rules_.less_spare(disk.slots, disk.slots);
  }
  return pool::extents_that_fit(room, copies_);
}

void PoolLayout::complete(const VolumeView& view, ExtentId extent, Homes& homes, size_t copies) {
  const pool::Inventory disks(view, rules_);
  pool::Placer::Ranking ranking;
  if (rules_.placement == pool::Placement::offload_aware && view.reads_may_wait())
    ranking = [&](size_t copy) { return pool::disks_by_address(view, disks, extent, copy); };
  placer_.complete(disks, homes, copies, ranking);
}

size_t PoolLayout::lane_of(const VolumeView& view, size_t place) const {
  return copies_ == 1 ? 0 : view.disk(view.data_disks()[place]).group;
}

Homes PoolLayout::place(const VolumeView& view, ExtentId extent) {
  Homes homes;
  complete(view, extent, homes, view.copies());
  return homes;
}

std::optional<DiskId> PoolLayout::rehome(const VolumeView& view, ExtentId extent, DiskId from) {
  Homes homes = pool::without(view.homes(extent), from);
  const size_t kept = homes.size();
  complete(view, extent, homes, kept + 1);
  return homes.size() > kept ? std::optional(homes.back()) : std::nullopt;
}

std::vector<Move> PoolLayout::plan_moves(const VolumeView& view) {
  std::vector<Move> moves = upkeep_.plan(view, rules_);
  if (!moves.empty() || !exchange_ || !exchange_->has_work(view.now())) return moves;
  const pool::Inventory disks(view, rules_);
  return exchange_->plan(view, disks, placer_.filling(disks));
}

std::optional<DiskId> PoolLayout::offload_host(const VolumeView& view, DiskId disk) const {
  return rules_.offloads() && !view.reads_may_wait() ? pool::host_of(view, disk) : std::nullopt;
}

LayoutEntry pool_layout() {
  return {{.name = "pool",
           .summary = "Extents placed one by one on disks of any size, which may come, go and sleep",
           .params = specs()},
          [](const Params& params) -> std::unique_ptr<LayoutPolicy> {
            return std::make_unique<PoolLayout>(params);
          }};
}

}  // namespace lull
