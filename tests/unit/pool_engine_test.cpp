// The pool on the whole engine, in virtual time, with every read checked against what was written.
#include <cstring>

#include "policies/registry.h"
#include "storage/base/sync.h"
#include "storage/disk/emulated_disk.h"
#include "storage/disk/memory_disk.h"
#include "storage/volume/admin.h"
#include "tests/unit/pool_rig.h"

namespace lull::test {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;

constexpr uint64_t kExtent = 64 * kKiB;
constexpr uint64_t kBlock = 16 * kKiB;

class Pool {
 public:
  Pool(const std::vector<uint64_t>& mebibytes, const Params::Values& layout,
       std::optional<uint64_t> extents = {})
      : settings_{.extent_bytes = kExtent, .layout = {"pool", params_of(layout)}} {
    if (extents) settings_.size_bytes = *extents * kExtent;
    for (const uint64_t size : mebibytes) new_disk(size);
    loop.run(create_volume(environment_, settings_, find_disks()));
    volume_ = loop.run(Volume::open(environment_, settings_, find_disks()));
  }
  ~Pool() { loop.run(volume_->close()); }

  Admin admin() { return Admin(*volume_); }
  uint64_t blocks() const { return volume_->size_bytes() / kBlock; }
  DiskStatus disk(size_t index) {
    const VolumeStatus status = admin().status();
    const auto found = std::ranges::find(status.disks, name(index), &DiskStatus::name);
    REQUIRE(found != status.disks.end());
    return *found;
  }
  size_t spinning() { return std::ranges::count(admin().status().disks, Speed::high, &DiskStatus::speed); }
  uint64_t spin_ups() {
    uint64_t sum = 0;
    for (const DiskStatus& each : admin().status().disks) sum += each.energy.spin_ups;
    return sum;
  }

  void add_disk(uint64_t mebibytes) {
    new_disk(mebibytes);
    loop.run(admin().add_disk(find_disks().back()));
  }
  void remove_disk(size_t index) {
    const uint64_t id = admin().remove_disk(name(index));
    const auto state = [&] {
      const std::vector<Job> jobs = admin().jobs();
      return std::ranges::find(jobs, id, &Job::id)->state;
    };
    for (int round = 0; round < 500 && state() == Job::State::running; ++round) churn(5);
    REQUIRE(state() == Job::State::done);
    disks_[index] = nullptr;
  }
  void set_power(const std::string& policy, const Params::Values& values = {}) {
    admin().set_power({policy, params_of(values)});
  }
  void restart_without(const std::vector<size_t>& lost = {}) {
    REQUIRE(loop.run(volume_->close()) == Error::none);
    for (const size_t index : lost) disks_[index] = nullptr;
    volume_ = loop.run(Volume::open(environment_, settings_, find_disks()));
  }
  void pass(Duration time) { loop.run_until(loop.now() + time); }

  void write_each_extent_at_once() {
    std::deque<Request> requests;
    std::vector<Task<Error>> writes;
    for (uint64_t block = 0; block < blocks(); block += kExtent / kBlock) {
      Request& request = requests.emplace_back(request_for(Request::Kind::write, block));
      std::ranges::fill(request.data.bytes(), content_[block] = std::byte{1});
      writes.push_back(volume_->perform(request));
    }
    REQUIRE(loop.run(all(std::move(writes))) == Error::none);
  }
  void write(uint64_t block) {
    Request request = request_for(Request::Kind::write, block);
    std::ranges::fill(request.data.bytes(),
                      content_[block] = static_cast<std::byte>(random_.between(1, 255)));
    REQUIRE(loop.run(volume_->perform(request)) == Error::none);
  }
  void read(uint64_t block) {
    Request request = request_for(Request::Kind::read, block);
    REQUIRE(loop.run(volume_->perform(request)) == Error::none);
    const std::vector expected(kBlock, content_[block]);
    REQUIRE(std::memcmp(request.data.data(), expected.data(), kBlock) == 0);
  }
  void trim_all() {
    Request request{.kind = Request::Kind::zero, .length = volume_->size_bytes()};
    REQUIRE(loop.run(volume_->perform(request)) == Error::none);
    content_.clear();
  }
  void write_all() {
    for (uint64_t block = 0; block < blocks(); ++block) write(block);
  }
  void read_all() {
    for (uint64_t block = 0; block < blocks(); ++block) read(block);
  }
  // A write and a read at random, each time after a pause.
  void churn(int times, Duration pause = 20ms) {
    for (int time = 0; time < times; ++time) {
      pass(pause);
      write(random_.below(blocks()));
      read(random_.below(blocks()));
    }
  }
  // Reads as fast as the disks allow.
  Task<> read_until(Time end) {
    while (loop.now() < end) {
      Request request = request_for(Request::Kind::read, random_.below(blocks()));
      const Error error = co_await volume_->perform(request);
      CHECK(error == Error::none);
    }
  }

  Loop loop;

 private:
  static std::string name(size_t index) { return "d" + std::to_string(index); }
  static Request request_for(Request::Kind kind, uint64_t block) {
    return {.kind = kind, .offset = {block * kBlock}, .length = kBlock, .data = Buffer::allocate(kBlock)};
  }
  void new_disk(uint64_t mebibytes) {
    disks_.push_back(std::make_shared<MemoryDisk>(DiskTraits{.size_bytes = mebibytes * kMiB}));
  }
  std::vector<FoundDisk> find_disks() {
    const DiskModel model = *builtin_model("hdd");
    std::vector<FoundDisk> found;
    for (size_t index = 0; index < disks_.size(); ++index) {
      if (!disks_[index]) continue;
      const auto disk = std::make_shared<EmulatedDisk>(loop, disks_[index], model);
      found.push_back({.settings = {.name = name(index), .model = model, .model_given = true},
                       .disk = disk,
                       .power = disk});
    }
    return found;
  }

  Environment environment_{.loop = &loop, .registry = &builtin_policies(), .seed = 1};
  VolumeSettings settings_;
  std::vector<std::shared_ptr<MemoryDisk>> disks_;  // null once lost
  std::unique_ptr<Volume> volume_;
  std::map<uint64_t, std::byte> content_;  // by block
  Random random_{1};
};

TEST_CASE("pool engine: disks of mixed sizes can be written full, trimmed empty and written again") {
  for (const std::string& placement : kPlacements) {
    CAPTURE(placement);
    Pool pool({4, 8, 4, 6}, {{"placement", placement}});
    CHECK(pool.admin().status().used_bytes == 0);
    pool.write_all();
    CHECK(pool.admin().status().used_bytes == pool.blocks() * kBlock);
    pool.trim_all();
    pool.pass(5s);
    for (const DiskStatus& disk : pool.admin().status().disks) CHECK(disk.used_bytes == 0);
    pool.read_all();
    pool.write_all();
    pool.read_all();
  }
}

TEST_CASE("pool engine: a full pool grows onto a new disk, and keeps its groups over a restart") {
  Pool pool({4, 8}, {});
  pool.write_all();
  const uint64_t before = pool.blocks();
  CHECK_THROWS_AS(pool.loop.run(pool.admin().grow(2 * before * kBlock)), Refusal);
  pool.add_disk(4);
  pool.loop.run(pool.admin().grow(2 * before * kBlock));
  pool.write_all();
  pool.restart_without();
  CHECK(pool.blocks() == 2 * before);
  CHECK(pool.disk(2).offload_host == "d0");
  pool.read_all();
}

TEST_CASE("pool engine: growth that needs copies moved can be written at once") {
  Pool pool({8, 8}, {{"hosts", 2.0}, {"placement", "random"s}});
  pool.write_all();
  const uint64_t before = pool.blocks();
  pool.add_disk(8);
  pool.loop.run(pool.admin().grow(std::nullopt));
  REQUIRE(pool.blocks() > before);
  SUBCASE("alone") {
    for (uint64_t block = before; block < pool.blocks(); ++block) pool.write(block);
  }
  SUBCASE("while all that could move is being written too") { pool.write_each_extent_at_once(); }
  CHECK(pool.admin().status().moved_copies > 0);
  pool.read_all();
}

TEST_CASE("pool engine: a disk is emptied and removed under load, and the others keep their hosts") {
  Pool pool({8, 8, 8, 8, 8, 8}, {}, 150);
  pool.write_all();
  pool.remove_disk(2);
  pool.restart_without();
  CHECK(pool.admin().status().state == VolumeState::healthy);
  CHECK(pool.disk(4).offload_host == "d0");
  CHECK(pool.disk(5).offload_host == "d1");
  pool.read_all();
}

TEST_CASE("pool engine: a disk is removed though the last free slots are beside its copies' twins") {
  const Params::Values layout{{"hosts", 3.0}, {"placement", "random"s}};
  const uint64_t extents = Pool({16, 8, 8}, layout).blocks() * kBlock / kExtent * 97 / 100;
  Pool pool({16, 8, 8, 8}, layout, extents);
  pool.write_all();
  pool.admin().remove_disk(pool.disk(3).name);
  pool.pass(10min);
  CHECK(pool.admin().status().disks.size() == 3);
  pool.read_all();
}

TEST_CASE("pool engine: a lost disk's copies are rebuilt, so that a second loss costs nothing") {
  Pool pool({8, 8, 8, 8}, {}, 80);
  pool.write_all();
  pool.restart_without({0});
  CHECK(pool.admin().status().state == VolumeState::degraded);
  pool.churn(120, 1s);
  CHECK(pool.disk(0).used_bytes == 0);
  pool.restart_without({1});
  pool.read_all();
}

TEST_CASE("pool engine: under a cap, reads and writes wake nobody, and the dry run counts the moves") {
  for (const std::string& placement : kPlacements) {
    CAPTURE(placement);
    Pool pool({16, 16, 16, 16, 16, 16}, {{"placement", placement}}, 60);
    pool.write_all();
    const PowerPlan plan = pool.admin().plan_power({"offload", params_of({{"awake", 2.0}})});
    CHECK(plan.sleepers.size() == 4);
    CHECK(pool.admin().status().moved_copies == 0);

    pool.set_power("offload", {{"awake", 2.0}});
    pool.churn(30, 1s);
    REQUIRE(pool.spinning() == 2);
    CHECK(pool.admin().status().moved_copies == plan.moves);
    pool.churn(15);
    pool.read_all();
    pool.pass(1h);
    CHECK(pool.spin_ups() == 0);
  }
}

TEST_CASE("pool engine: extents first written while disks are stopping have an awake copy") {
  Pool pool({32, 32, 32, 32, 32, 32}, {}, 300);
  pool.churn(60);
  pool.set_power("offload", {{"awake", 2.0}});
  pool.churn(150, 100ms);
  REQUIRE(pool.spinning() == 2);
  pool.read_all();
  CHECK(pool.spin_ups() == 0);
}

TEST_CASE("pool engine: writes that were off-loaded survive the loss of a host") {
  Pool pool({16, 16, 16, 16}, {}, 60);
  pool.write_all();
  pool.set_power("offload", {{"awake", 2.0}});
  pool.pass(1min);
  pool.churn(40);
  REQUIRE(pool.disk(2).awaiting_bytes > 0);
  pool.restart_without({0});
  pool.read_all();
}

TEST_CASE("pool engine: logs that fill are replayed with one more disk awake at most") {
  Pool pool({16, 16, 16, 16, 16, 16}, {}, 100);
  pool.write_all();
  pool.set_power("offload", {{"awake", 2.0}});
  pool.pass(1min);
  size_t most = 0;
  for (int round = 0; round < 600; ++round) {
    pool.churn(1, 5s);
    most = std::max(most, pool.spinning());
  }
  CHECK(most == 3);
  pool.read_all();
}

TEST_CASE("pool engine: a rise in load wakes disks and replays their writes, and they sleep after it") {
  Pool pool({16, 16, 16, 16}, {}, 100);
  pool.write_all();
  pool.set_power("offload", {{"idle_seconds", 30.0}});
  pool.pass(2min);
  REQUIRE(pool.spinning() == 2);
  pool.churn(20);
  REQUIRE(pool.disk(2).awaiting_bytes + pool.disk(3).awaiting_bytes > 0);

  const Time end = pool.loop.now() + 50s;
  for (int client = 0; client < 8; ++client) pool.read_until(end).detach();
  pool.pass(55s);
  CHECK(pool.spinning() == 4);
  CHECK(pool.disk(2).awaiting_bytes + pool.disk(3).awaiting_bytes == 0);
  pool.pass(2min);
  CHECK(pool.spinning() == 2);
  pool.read_all();
}

TEST_CASE("pool engine: the exchange gathers what is read on one disk, while the reserve sleeps") {
  const Params::Values layout = {
      {"placement", "fill"s}, {"copies", 1.0}, {"exchange", true}, {"exchange.period_seconds", 600.0}};
  Pool pool({4, 4, 4, 4}, layout);
  pool.set_power("timeout", {{"idle_seconds", 30.0}});
  const uint64_t written = (pool.blocks() / 2) + 4;
  for (uint64_t block = 0; block < written; ++block) pool.write(block);
  const auto reads_by_disk = [&] { return std::pair(pool.disk(0).load.reads, pool.disk(1).load.reads); };
  const auto read_some = [&] {
    for (uint64_t block = 0; block < written - 4; block += 32) {
      pool.read(block);
      pool.pass(20s);
    }
  };
  while (pool.loop.now() < 1h) read_some();
  REQUIRE(pool.admin().status().moved_copies > 0);

  const auto before = reads_by_disk();
  read_some();
  const auto after = reads_by_disk();
  CHECK((after.first == before.first) != (after.second == before.second));
  CHECK(pool.disk(3).speed == Speed::standby);
  CHECK(pool.disk(3).energy.spin_ups == 0);
  pool.read_all();
}

}  // namespace
}  // namespace lull::test
