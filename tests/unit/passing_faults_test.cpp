// P11: a fault that has passed needs no person, and a drive that does not answer holds nobody up for long.
#include "storage/base/sync.h"
#include "tests/unit/volume_rig.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

// An emulated drive that can be made to fail its spin-ups, or to hang.
struct MoodyDrive final : Disk, PowerControl {
  MoodyDrive(Loop& engine_loop, const FoundDisk& found)
      : loop(engine_loop), disk(found.disk), power(found.power) {}

  DiskTraits traits() const override { return disk->traits(); }
  bool supports(Speed speed) const override { return power->supports(speed); }
  Task<Error> perform(const DiskOp& op) override {
    if (hangs) co_await loop.sleep(200s);
    if (stopped) co_return Error::io;
    co_return co_await disk->perform(op);
  }
  Task<std::string> set_speed(Speed speed) override {
    if (speed == Speed::high) {
      ++starts;
      co_await loop.sleep(extra_start_time);
      if (fails_to_start) co_return "it does not spin up";
    }
    const std::string refusal = co_await power->set_speed(speed);
    stopped = !serves_io(speed);
    co_return refusal;
  }
  Task<bool> start_if_stopped() override {
    if (!stopped) co_return false;
    const std::string refusal = co_await set_speed(Speed::high);
    co_return refusal.empty();
  }

  Loop& loop;
  std::shared_ptr<Disk> disk;
  std::shared_ptr<PowerControl> power;
  Duration extra_start_time{};
  bool fails_to_start = false;
  bool hangs = false;
  bool stopped = false;
  size_t starts = 0;
};

// A mirror whose disks hold "data", and are asleep. One spins up at a time.
struct SleepingMirror : VolumeRig {
  SleepingMirror() : VolumeRig("mirror", 2) {
    settings.power_limits.max_spin_ups = 1;
    create();
    std::vector<FoundDisk> list = all_found();
    for (FoundDisk& found : list) {
      drives.push_back(std::make_shared<MoodyDrive>(loop, found));
      found.disk = drives.back();
      found.power = drives.back();
    }
    volume = loop.run(Volume::open(environment(), settings, list));
    REQUIRE(write(0, "data") == Error::none);
    for (const char* name : {"a", "b"}) admin().pin_speed(name, Speed::standby);
    wait(60s);
    REQUIRE((drives[0]->stopped && drives[1]->stopped));
  }
  ~SleepingMirror() { wait(600s); }

  // Sends 32 requests at once, and gives how long the last took.
  Duration time_for(Request::Kind kind) {
    const Time began = loop.now();
    std::deque<Request> requests;
    std::vector<Task<Error>> tasks;
    tasks.reserve(32);
    for (uint64_t i = 0; i < 32; ++i) {
      requests.push_back(
          {.kind = kind, .offset = {(i + 1) * kPageBytes}, .length = 512, .data = Buffer::zeroed(512)});
      tasks.push_back(volume->perform(requests.back()));
    }
    CHECK(loop.run(all(std::move(tasks))) == Error::none);
    return loop.now() - began;
  }

  std::vector<std::shared_ptr<MoodyDrive>> drives;
};

VolumeState state_of(VolumeRig& rig) { return rig.admin().status().state; }

// Gives the refusal, if any.
std::string offer(VolumeRig& rig, size_t disk) {
  try {
    Admin admin = rig.admin();
    rig.loop.run(admin.return_disk(rig.found(disk).settings.name, rig.found(disk)));
  } catch (const Refusal& refusal) {
    return refusal.what();
  }
  return "";
}

Error flush_as(VolumeRig& rig, size_t client) {
  return rig.perform({.kind = Request::Kind::flush, .client = ClientId(client)});
}

}  // namespace

TEST_CASE_FIXTURE(SleepingMirror, "a drive that does not answer holds up no request for 100 s") {
  MoodyDrive& bad = *drives[0];
  drives[1]->extra_start_time = 45s;  // the good one is slow too
  SUBCASE("its start fails after a minute") {
    bad.fails_to_start = true;
    bad.extra_start_time = 60s;
  }
  SUBCASE("its start does not end") { bad.extra_start_time = 300s; }
  SUBCASE("it starts slowly, and then hangs") {
    bad.extra_start_time = 45s;
    bad.hangs = true;
  }
  CHECK(time_for(Request::Kind::read) < 100s);
  CHECK(bad.starts == 1);
  CHECK(admin().status().disks[0].state == DiskState::failed);
  CHECK(read(0, 4) == "data");
}

TEST_CASE_FIXTURE(SleepingMirror, "writes do not wait 100 s for a drive that does not spin up") {
  drives[0]->fails_to_start = true;
  drives[0]->extra_start_time = 60s;
  CHECK(time_for(Request::Kind::write) < 100s);
  CHECK(drives[0]->starts == 1);
  CHECK(state_of(*this) == VolumeState::degraded);
}

TEST_CASE_FIXTURE(SleepingMirror, "a drive that is only slow to start stays in the volume") {
  drives[0]->extra_start_time = 45s;
  time_for(Request::Kind::read);
  wait(200s);
  CHECK(state_of(*this) == VolumeState::healthy);
  CHECK((drives[0]->stopped && drives[1]->stopped));
}

TEST_CASE("a write that fails on every disk at once costs the client nothing") {
  for (const char* layout : {"mirror", "stripe"}) {
    VolumeRig rig(layout, 2);
    rig.start();
    REQUIRE(rig.write(0, "old") == Error::none);
    for (const auto& disk : rig.disks) disk->writes_to_fail = 5;
    CHECK(rig.write(0, "new") == Error::none);
    CHECK(rig.flush() == Error::none);
    CHECK(rig.read(0, 3) == "new");
    for (size_t disk = 0; disk < 2; ++disk) {
      rig.disks[disk]->writes_to_fail = 0;
      if (rig.admin().status().disks[disk].state == DiskState::failed) CHECK(offer(rig, disk) == "");
    }
    rig.wait(5s);
    CHECK(state_of(rig) == VolumeState::healthy);
  }
}

TEST_CASE("a disk with no data yet is not dropped at its first error if new data needs its room") {
  Params params;
  params.set("copies", 2.0);
  VolumeRig rig("rotate", 4, 64 * kMiB, params);
  rig.create();
  rig.disks[1]->absent = rig.disks[3]->absent = true;
  rig.open();
  rig.disks[0]->writes_to_fail = rig.disks[2]->writes_to_fail = 5;
  const uint64_t size_bytes = rig.admin().status().size_bytes;
  for (uint64_t offset = 0; offset < size_bytes; offset += kMiB)
    REQUIRE(rig.write(offset, "x") == Error::none);
}

TEST_CASE("a read waits for disks that are all away for a moment") {
  VolumeRig rig("mirror", 2);
  rig.start();
  REQUIRE(rig.write(0, "data") == Error::none);
  rig.wait(60s);
  for (const auto& disk : rig.disks) disk->dead = true;
  Timer back(rig.loop, [&] {
    for (const auto& disk : rig.disks) disk->dead = false;
  });
  back.set(rig.loop.now() + 5s);
  CHECK(rig.read(0, 4) == "data");
}

TEST_CASE("a volume that has failed goes on when its disk is back, as the admin had set it") {
  VolumeRig rig("stripe", 2);
  rig.start();
  REQUIRE(rig.write(0, "kept") == Error::none);
  REQUIRE(rig.flush() == Error::none);
  rig.admin().set_dispatch({"fifo"});
  rig.admin().pin_speed("b", Speed::standby);
  rig.wait(60s);
  const double joules = rig.admin().status().disks[1].energy.joules;

  rig.disks[0]->dead = true;
  CHECK(rig.read(0, 4) == "I/O error");
  REQUIRE(state_of(rig) == VolumeState::failed);
  CHECK(mentions(offer(rig, 0), "cannot be used"));
  rig.disks[0]->dead = false;
  Request held{.kind = Request::Kind::flush};
  Task<Error> flush = rig.volume->perform(held);
  CHECK(offer(rig, 0) == "");
  CHECK(rig.loop.run(std::move(flush)) == Error::none);

  CHECK(rig.read(0, 4) == "kept");
  CHECK(rig.write(4, "more") == Error::none);
  rig.wait(60s);
  const VolumeStatus status = rig.admin().status();
  CHECK(status.state == VolumeState::healthy);
  CHECK(status.dispatch.name == "fifo");
  CHECK(status.disks[1].speed == Speed::standby);
  CHECK(status.disks[1].energy.joules > joules);
  CHECK(std::ranges::count(rig.admin().events(), "volume-failed", &Event::kind) == 1);
}

TEST_CASE("each client is told once if a failed flush may have dropped its writes") {
  VolumeRig rig("stripe", 1);
  rig.start();
  for (const size_t client : {1U, 2U}) rig.volume->name_client(ClientId(client), "a client");
  REQUIRE(rig.write(0, "data") == Error::none);
  rig.disks[0]->fails_flush = true;
  CHECK(flush_as(rig, 1) == Error::io);
  rig.disks[0]->fails_flush = false;
  REQUIRE(offer(rig, 0) == "");

  CHECK(flush_as(rig, 1) == Error::none);
  CHECK(flush_as(rig, 2) == Error::io);
  CHECK(flush_as(rig, 2) == Error::none);
}

TEST_CASE("if it was lull's own flush that failed, the next client's flush fails too") {
  VolumeRig rig("stripe", 1);
  rig.start();
  REQUIRE(rig.write(0, "data") == Error::none);
  rig.disks[0]->fails_flush = true;
  rig.admin().pin_speed("a", Speed::standby);
  rig.wait(5s);
  REQUIRE(state_of(rig) == VolumeState::failed);
  rig.disks[0]->fails_flush = false;
  REQUIRE(offer(rig, 0) == "");
  CHECK(flush_as(rig, 7) == Error::io);
  CHECK(flush_as(rig, 7) == Error::none);
}

TEST_CASE("a drop that was written but never flushed does not split the history of a volume that goes on") {
  VolumeRig rig("mirror", 2);
  rig.start();
  REQUIRE(rig.write(0, "kept") == Error::none);
  REQUIRE(rig.flush() == Error::none);
  rig.disks[0]->dead = rig.disks[1]->fails_flush = true;
  REQUIRE(rig.write(8, "any") == Error::io);
  rig.wait(60s);

  rig.disks[0]->dead = rig.disks[1]->fails_flush = false;
  REQUIRE(offer(rig, 0) == "");
  REQUIRE(rig.write(4, "more") == Error::none);
  SUBCASE("the other disk comes back") { CHECK(offer(rig, 1) == ""); }
  SUBCASE("the server starts with both") {
    rig.stop();
    REQUIRE(rig.refusal() == "");
  }
  rig.wait(60s);
  CHECK(state_of(rig) == VolumeState::healthy);
  CHECK(rig.read(0, 8) == "keptmore");
}

TEST_CASE("a volume that has failed does not go on from a disk that is out of date") {
  VolumeRig rig("mirror", 2);
  rig.start();
  REQUIRE(rig.write(0, "old") == Error::none);
  rig.disks[0]->dead = true;
  REQUIRE(rig.write(0, "new") == Error::none);
  REQUIRE(rig.flush() == Error::none);
  rig.disks[1]->dead = true;
  REQUIRE(rig.write(8, "any") == Error::io);
  rig.wait(60s);

  rig.disks[0]->dead = false;
  CHECK(mentions(offer(rig, 0), "disk b is still away"));
  CHECK(rig.read(0, 3) == "I/O error");
  rig.disks[1]->dead = false;
  CHECK(offer(rig, 1) == "");
  CHECK(rig.read(0, 3) == "new");
  rig.wait(30s);
  CHECK(state_of(rig) == VolumeState::healthy);
}

TEST_CASE(
    "a disk that was dropped in the middle of a refused write comes back with the same data as the other") {
  VolumeRig rig("mirror", 2);
  rig.start();
  REQUIRE(rig.write(0, "old") == Error::none);
  rig.wait(60s);
  for (const char* name : {"a", "b"}) rig.admin().pin_mode(name, Mode::log);
  REQUIRE(rig.write(kPageBytes, "elsewhere") == Error::none);
  rig.disks[1]->full = true;
  CHECK(rig.write(0, "new") == Error::no_space);
  rig.wait(5s);
  const std::string seen = rig.read(0, 3);

  rig.disks[1]->full = false;
  REQUIRE(offer(rig, 1) == "");
  rig.wait(5s);
  rig.disks[0]->dead = true;
  CHECK(rig.read(0, 3) == seen);
}

TEST_CASE("blkdiscard -z of 25 GB ends within seconds on drives that cannot zero") {
  VolumeRig rig("mirror", 0);
  for (int i = 0; i < 2; ++i) rig.disks.push_back(std::make_shared<TappedDisk>(32 * kGiB, false));
  rig.start();
  for (uint64_t at = 0; at < 24 * kGiB; at += kGiB) REQUIRE(rig.write(at + 100, "data") == Error::none);

  const Time began = rig.loop.now();
  std::deque<Request> requests;
  std::vector<Task<Error>> tasks;
  for (uint64_t at = 0; at < 24 * kGiB; at += 4 * kGiB) {
    requests.push_back(
        {.kind = Request::Kind::zero, .offset = {at + 102}, .length = 4 * kGiB, .keep_allocated = true});
    tasks.push_back(rig.volume->perform(requests.back()));
  }
  CHECK(rig.loop.run(all(std::move(tasks))) == Error::none);
  CHECK(rig.loop.now() - began < 5s);
  CHECK(rig.read(100, 4) == std::string("da\0\0", 4));
  CHECK(rig.read((23 * kGiB) + 100, 4) == std::string(4, '\0'));
  CHECK(rig.disks[0]->count(DiskOp::Kind::discard) == 0);
}

}  // namespace lull
