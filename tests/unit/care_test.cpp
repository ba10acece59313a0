// A volume that is looked after for weeks, in virtual time.
#include "server/care/care.h"

#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

constexpr Date kFirstDate = 1.8e9;

class InlineHost final : public Host {
 public:
  explicit InlineHost(Loop& loop) : loop_(loop) {}

  Loop& loop() override { return loop_; }
  std::unique_ptr<Watch> watch(int /*fd*/, std::function<void(Readiness)> /*action*/) override {
    return nullptr;
  }
  Task<> run_blocking(std::function<void()> work) override { co_return work(); }
  void before_sleep(Batch& /*batch*/) override {}
  void forget(Batch& /*batch*/) override {}

 private:
  Loop& loop_;
};

// A mirror with some data, whose disks have gone to sleep.
struct CaredFor : VolumeRig {
  explicit CaredFor(double scrub_every_days) : VolumeRig("mirror", 2), host(loop) {
    settings.power = {"timeout", {}};
    start();
    REQUIRE(write(0, std::string(kMiB, 'x')) == Error::none);
    wait(std::chrono::hours(1));
    commands.emplace(*volume);
    care.emplace(
        host, *commands,
        CareOptions{.settings = {.scrub_every_days = scrub_every_days, .alerts = {.command = {"true"}}},
                    .look_every = std::chrono::minutes(10),
                    .clock = [this] { return kFirstDate + to_seconds(loop.now()); }});
    forget_io();
  }
  ~CaredFor() { loop.run(care->stop()); }

  uint64_t starts(size_t disk) { return admin().status().disks[disk].energy.starts; }

  InlineHost host;
  std::optional<Admin> commands;
  std::optional<Care> care;
};

TEST_CASE("care: a month of it wakes no disk but once, for its scrub" * doctest::test_suite("slow")) {
  CaredFor rig(24);
  rig.wait(std::chrono::days(29));
  CHECK(rig.disks[0]->seen.empty());
  CHECK(rig.disks[1]->seen.empty());
  CHECK(rig.care->health().last_scrub == 0);

  rig.wait(std::chrono::days(2));
  const Health health = rig.care->health();
  CHECK(health.problems.empty());
  CHECK(health.next_scrub == health.last_scrub + (24 * 86400));
  for (size_t disk = 0; disk < 2; ++disk) {
    CHECK(rig.starts(disk) == 1);
    CHECK(rig.disks[disk]->bytes(DiskOp::Kind::read) >= kMiB);
    CHECK(rig.admin().status().disks[disk].speed == Speed::standby);
  }

  const std::vector<HistoryHour> hours = rig.care->history();
  REQUIRE(hours.size() == 720);
  CHECK(hours.front().disks[0].asleep_seconds == doctest::Approx(3600));
  CHECK(std::ranges::count(hours, 1, [](const HistoryHour& hour) { return hour.disks[0].wake_ups; }) == 1);
}

TEST_CASE("care: a scrub that is due uses the time when the disks are awake anyway") {
  CaredFor rig(0.25);
  rig.wait(std::chrono::minutes(6 * 60 + 20));
  CHECK(rig.starts(0) == 0);
  REQUIRE(rig.write(0, "wakes both") == Error::none);
  rig.wait(std::chrono::hours(2));
  CHECK(rig.care->health().last_scrub != 0);
  CHECK(rig.starts(0) == 1);
  CHECK(rig.starts(1) == 1);
}

}  // namespace
}  // namespace lull
