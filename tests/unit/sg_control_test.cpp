#include "storage/disk/sg_control.h"

#include <doctest/doctest.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <deque>
#include <map>

#include "server/reactor.h"
#include "tests/unit/scratch_folder.h"

namespace lull {
namespace {

using Protocol = SgDrive::Protocol;
using State = SgDrive::State;
using Sent = std::vector<std::string>;

constexpr auto kStart = "1B 00 00 00 01 00";
constexpr auto kStop = "1B 00 00 00 00 00";
constexpr auto kStandby = "1B 00 00 00 30 00";
constexpr auto kIdleC = "1B 00 00 02 20 00";
constexpr auto kRequestSense = "03 00 00 00 12 00";
constexpr auto kTestUnitReady = "00 00 00 00 00 00";
constexpr auto kAtaStandby = "85 06 00 00 00 00 00 00 00 00 00 00 00 40 E0 00";
constexpr auto kAtaIdleC = "85 06 00 00 4A 00 83 00 01 00 00 00 00 40 EF 00";
constexpr auto kAtaCheck = "85 06 20 00 00 00 00 00 00 00 00 00 00 40 E5 00";

std::vector<uint8_t> fixed_sense(uint8_t key, uint8_t asc, uint8_t ascq, uint8_t count = 0) {
  return {0x70, 0, key, 0, 0x50, 0x40, count, 10, 0, 0, 0, 0, asc, ascq, 0, 0, 0, 0};
}
std::vector<uint8_t> ata_descriptor_sense(uint8_t count) {
  // An unrelated descriptor comes first.
  return {0x72, 1, 0, 0x1d, 0, 0, 0, 18, 3, 2, 0, 0, 9, 12, 0, 0, 0, count, 0, 0, 0, 0, 0, 0, 0x40, 0x50};
}
SgReply check_condition(std::vector<uint8_t> sense) { return {.status = 2, .sense = std::move(sense)}; }

// Answers GOOD, without data, unless it has been given replies for a command.
struct Script {
  std::map<std::string, std::deque<SgReply>> replies;
  Sent sent;

  SgDrive drive(Protocol protocol) { return {std::make_unique<Transport>(*this), protocol}; }

  struct Transport final : SgTransport {
    explicit Transport(Script& owner) : script(owner) {}
    SgReply send(const SgCommand& command) override {
      script.sent.push_back(fmt::format("{:02X}", fmt::join(command.cdb, " ")));
      auto& queue = script.replies[script.sent.back()];
      if (queue.empty()) return {};
      SgReply reply = queue.front();
      queue.pop_front();
      return reply;
    }
    Script& script;
  };
};

TEST_CASE("sg: each speed sends its command") {
  Script script;
  SgDrive scsi = script.drive(Protocol::scsi);
  SgDrive ata = script.drive(Protocol::ata);
  for (SgDrive* drive : {&scsi, &ata}) {
    for (const Speed speed : {Speed::parked, Speed::standby, Speed::high})
      CHECK(drive->set_speed(speed).problem.empty());
  }
  CHECK(script.sent == Sent{kIdleC, kStandby, kRequestSense, kStart, kAtaIdleC, kAtaStandby, kStart});
}

TEST_CASE("sg: a drive without the standby condition gets a plain stop from then on") {
  Script script;
  Sent expected;
  SUBCASE("rejected") {
    script.replies[kStandby] = {check_condition(fixed_sense(5, 0x24, 0))};
    expected = {kStandby, kStop, kStop};
  }
  SUBCASE("accepted and ignored") {
    script.replies[kRequestSense] = {{.data = fixed_sense(0, 0, 0)}};
    expected = {kStandby, kRequestSense, kStop, kStop};
  }
  SgDrive drive = script.drive(Protocol::scsi);
  CHECK(drive.set_speed(Speed::standby).problem.empty());
  CHECK(drive.set_speed(Speed::standby).problem.empty());
  CHECK(script.sent == expected);
}

TEST_CASE("sg: a command that fails says why, and is not taken for a missing feature") {
  Script script;
  script.replies[kStandby] = {
      {.problem = "it timed out"}, check_condition(fixed_sense(4, 0x44, 0)), {.status = 8}};
  SgDrive drive = script.drive(Protocol::scsi);
  CHECK(drive.set_speed(Speed::standby).problem == "the SCSI standby command failed: it timed out");
  CHECK(drive.set_speed(Speed::standby).problem ==
        "the drive refused the SCSI standby command (sense key 4, code 44/00)");
  CHECK(drive.set_speed(Speed::standby).problem == "the SCSI standby command failed with SCSI status 0x08");
  CHECK(script.sent == Sent(3, kStandby));
}

TEST_CASE("sg: a unit attention is retried, but not for ever") {
  Script script;
  SgDrive drive = script.drive(Protocol::scsi);
  script.replies[kStart].assign(2, check_condition(fixed_sense(6, 0x29, 0)));
  CHECK(drive.set_speed(Speed::high).problem.empty());
  script.replies[kStart].assign(100, check_condition(fixed_sense(6, 0x29, 0)));
  CHECK(!drive.set_speed(Speed::high).problem.empty());
}

TEST_CASE("sg: the state comes in either sense format, or is unknown") {
  Script script;
  SgDrive ata = script.drive(Protocol::ata);
  for (const auto& [count, state] :
       std::map<uint8_t, State>{{0x00, State::standby}, {0x83, State::parked}, {0xff, State::active}}) {
    script.replies[kAtaCheck] = {check_condition(ata_descriptor_sense(count)),
                                 check_condition(fixed_sense(1, 0, 0x1d, count))};
    CHECK(ata.state() == state);
    CHECK(ata.state() == state);
  }
  CHECK(ata.state() == State::unknown);  // a USB bridge that gives no sense data
  script.replies[kAtaCheck] = {check_condition(fixed_sense(5, 0x20, 0))};
  CHECK(ata.state() == State::unknown);

  SgDrive scsi = script.drive(Protocol::scsi);
  script.replies[kRequestSense] = {{.data = fixed_sense(0, 0x5e, 4)},
                                   {.data = {0x72, 0, 0x5e, 8, 0, 0, 0, 0}},
                                   {.data = fixed_sense(2, 4, 2)},
                                   {.data = fixed_sense(0, 0, 0)}};
  for (const State state : {State::standby, State::parked, State::stopped, State::active, State::unknown})
    CHECK(scsi.state() == state);
}

TEST_CASE("sg: sense data that is cut short gives no register") {
  const auto whole = ata_descriptor_sense(0x83);
  for (size_t size = 0; size < 18; ++size) {
    const std::vector<uint8_t> part(whole.begin(), whole.begin() + static_cast<ptrdiff_t>(size));
    CHECK(!parse_sense(part).value_or(Sense{}).ata_count);
  }
}

TEST_CASE("sg: only a drive that needs START is started after a failure") {
  Script script;
  SgDrive drive = script.drive(Protocol::scsi);
  script.replies[kTestUnitReady] = {
      {}, check_condition(fixed_sense(2, 0x3a, 0)), check_condition(fixed_sense(2, 4, 2))};
  CHECK(!drive.start_if_stopped().try_again);
  CHECK(!drive.start_if_stopped().try_again);
  CHECK(drive.start_if_stopped().try_again);
  CHECK(script.sent == Sent{kTestUnitReady, kTestUnitReady, kTestUnitReady, kStart});

  // After a loss of power it is started too, but nothing is to be tried again.
  script.replies[kTestUnitReady] = {check_condition(fixed_sense(6, 0x29, 0)),
                                    check_condition(fixed_sense(2, 4, 2))};
  CHECK(!drive.start_if_stopped().try_again);
  CHECK(script.sent.back() == kStart);
}

TEST_CASE("sg: the control learns what the drive cannot do, and watches the kernel's counters") {
  const ScratchFolder sysfs;
  sysfs.write("stat", "10 0 80 0 5 0 40 0 0 0 0");
  Reactor reactor;
  Script script;
  Sent warnings;
  const auto control = make_sg_control(reactor, script.drive(Protocol::ata), IoCounters(sysfs.path()),
                                       [&](const std::string& text) { warnings.push_back(text); });
  CHECK(!control->supports(Speed::low));
  CHECK(control->supports(Speed::parked));
  script.replies[kAtaIdleC] = {check_condition(fixed_sense(0x0b, 0, 0))};
  CHECK(!reactor.run(control->set_speed(Speed::parked)).empty());
  CHECK(!control->supports(Speed::parked));

  script.replies[kAtaCheck].assign(2, check_condition(ata_descriptor_sense(0xff)));
  CHECK(reactor.run(control->set_speed(Speed::standby)).empty());
  CHECK(reactor.run(control->set_speed(Speed::standby)).empty());
  CHECK(warnings.size() == 1);

  script.sent.clear();
  CHECK(!control->woken_by_others());
  sysfs.write("stat", "11 0 88 0 5 0 40 0 0 0 0");
  CHECK(control->woken_by_others());
  CHECK(script.sent.empty());
  CHECK(reactor.run(control->set_speed(Speed::high)).empty());
  CHECK(!control->woken_by_others());
}

TEST_CASE("sg: a start that hangs is reported, and is not sent again") {
  Reactor reactor;
  Script script;
  Sent warnings;
  const auto control = make_sg_control(reactor, script.drive(Protocol::scsi), IoCounters({}),
                                       [&](const std::string& text) { warnings.push_back(text); });
  SgReply hung{.problem = "it timed out"};
  SUBCASE("until its time-out") {}
  SUBCASE("until the kernel resets the drive") { hung = check_condition(fixed_sense(6, 0x29, 0)); }
  hung.took = std::chrono::seconds(60);
  script.replies[kStart].assign(10, hung);
  script.replies[kTestUnitReady].assign(10, check_condition(fixed_sense(2, 4, 2)));

  CHECK(!reactor.run(control->start_if_stopped()));
  REQUIRE(warnings.size() == 1);
  CHECK(warnings[0].starts_with("it was found stopped, and did not start: "));
  CHECK(!reactor.run(control->start_if_stopped()));
  CHECK(std::exchange(script.sent, {}) == Sent{kTestUnitReady, kStart});

  CHECK(!reactor.run(control->set_speed(Speed::high)).empty());
  CHECK(!reactor.run(control->start_if_stopped()));
  CHECK(script.sent == Sent{kStart});
}

TEST_CASE("sg: a drive that another program has started without I/O is noticed") {
  Reactor reactor;
  Script script;
  const auto control =
      make_sg_control(reactor, script.drive(Protocol::ata), IoCounters({}), nullptr, Duration::zero());
  const SgReply asleep = check_condition(ata_descriptor_sense(0));
  script.replies[kAtaCheck] = {asleep, asleep, check_condition(ata_descriptor_sense(0xFF))};
  REQUIRE(reactor.run(control->set_speed(Speed::standby)).empty());
  reactor.run_until([&] { return control->woken_by_others(); });
  CHECK(std::exchange(script.sent, {}) == Sent{kAtaStandby, kAtaCheck, kAtaCheck, kAtaCheck});

  // One that does not tell its state is not asked again.
  REQUIRE(reactor.run(control->set_speed(Speed::standby)).empty());
  CHECK(!control->woken_by_others());
  REQUIRE(reactor.run(control->set_speed(Speed::high)).empty());
  CHECK(script.sent == Sent{kAtaStandby, kAtaCheck, kStart});
}

TEST_CASE("sg: a control may be dropped while calls are under way, and they take turns") {
  Reactor reactor;
  Script script;
  auto control = make_sg_control(reactor, script.drive(Protocol::ata), IoCounters({}), nullptr);
  const std::weak_ptr<PowerControl> watched = control;
  control->set_speed(Speed::high).detach();
  Task<bool> second = control->start_if_stopped();
  control.reset();
  CHECK(!watched.expired());
  reactor.run(std::move(second));
  CHECK(script.sent == Sent{kStart, kTestUnitReady});
  CHECK(watched.expired());
}

TEST_CASE("sg: auto takes only whole, rotating disks of the SCSI layer") {
  const ScratchFolder sysfs;
  const auto detect = [&] { return choose_protocol(sysfs.path(), DriveProtocol::detect); };
  CHECK(!choose_protocol({}, DriveProtocol::detect));  // a file
  CHECK_THROWS_AS(choose_protocol({}, DriveProtocol::ata), Refusal);

  sysfs.write("queue/rotational", "1\n");
  sysfs.write("device/vendor", "0x1af4\n");  // virtio
  CHECK(!detect());
  CHECK_THROWS_AS(choose_protocol(sysfs.path(), DriveProtocol::scsi), Refusal);

  sysfs.write("device/scsi_disk/0:0:0:0/cache_type", "write back\n");
  sysfs.write("device/vendor", "SEAGATE \n");
  CHECK(detect() == Protocol::scsi);
  CHECK(choose_protocol(sysfs.path(), DriveProtocol::ata) == Protocol::ata);
  sysfs.write("device/vendor", "ATA     \n");
  CHECK(detect() == Protocol::ata);
  sysfs.write("queue/rotational", "0\n");
  CHECK(!detect());
}

}  // namespace
}  // namespace lull
