// A volume on emulated memory disks in virtual time, with a tap on each disk.
#pragma once

#include <doctest/doctest.h>

#include <algorithm>
#include <deque>

#include "policies/registry.h"
#include "storage/base/loop.h"
#include "storage/disk/emulated_disk.h"
#include "storage/volume/admin.h"
#include "tests/unit/tapped_disk.h"

namespace lull {

inline Request write_request(uint64_t offset, const std::string& text) {
  const Buffer data = Buffer::allocate(text.size());
  std::ranges::copy(std::as_bytes(std::span(text)), data.data());
  return {.kind = Request::Kind::write, .offset = {offset}, .length = text.size(), .data = data};
}

struct VolumeRig {
  VolumeRig(const std::string& layout, size_t disk_count, uint64_t disk_bytes = 64 * kMiB, Params params = {})
      : registry(builtin_policies()), settings{.layout = {layout, std::move(params)}} {
    while (disks.size() < disk_count) disks.push_back(std::make_shared<TappedDisk>(disk_bytes));
  }
  ~VolumeRig() { stop(); }

  FoundDisk found(size_t index) {
    const std::string name(1, static_cast<char>('a' + index));
    const bool is_log = index + log_disks >= disks.size();
    const DiskSettings disk{.name = name,
                            .path = name,
                            .role = is_log ? Role::log : Role::data,
                            .model = *builtin_model(is_log ? "ssd" : "hdd"),
                            .model_given = true};
    if (disks[index]->absent) return {.settings = disk, .problem = "no such file"};
    const auto emulated = std::make_shared<EmulatedDisk>(loop, disks[index], disk.model);
    return {.settings = disk, .disk = emulated, .power = emulated};
  }
  std::vector<FoundDisk> all_found() {
    std::vector<FoundDisk> list;
    list.reserve(disks.size());
    for (size_t i = 0; i < disks.size(); ++i) list.push_back(found(i));
    return list;
  }
  Environment environment() { return {.loop = &loop, .registry = &registry, .seed = ++seed}; }

  void create() { loop.run(create_volume(environment(), settings, all_found())); }
  void open() { volume = loop.run(Volume::open(environment(), settings, all_found())); }
  void start() {
    create();
    open();
  }
  std::string refusal() {
    try {
      open();
    } catch (const Refusal& refused) {
      return refused.what();
    }
    return "";
  }
  void stop() {
    if (volume) loop.run(volume->close());
    volume.reset();
  }
  void kill() {
    for (const auto& disk : disks) disk->dead = true;
    stop();
    wait(std::chrono::seconds(1));
    for (const auto& disk : disks) disk->dead = false;
  }

  Admin admin() { return Admin(*volume); }
  void wait(Duration duration) { loop.run_until(loop.now() + duration); }
  void forget_io() {
    for (const auto& disk : disks) disk->seen.clear();
  }
  Job finish(uint64_t id) {
    for (int second = 0; second < 3600; ++second, wait(std::chrono::seconds(1))) {
      for (const Job& job : admin().jobs()) {
        if (job.id == id && job.state != Job::State::running) return job;
      }
    }
    FAIL("the job does not end");
    return {};
  }

  Error perform(Request request) { return loop.run(volume->perform(request)); }
  Error flush() { return perform({.kind = Request::Kind::flush}); }
  Error write(uint64_t offset, const std::string& text) { return perform(write_request(offset, text)); }
  std::string read(uint64_t offset, uint64_t length) {
    Request request{.offset = {offset}, .length = length, .data = Buffer::allocate(length)};
    const Error error = loop.run(volume->perform(request));
    return failed(error) ? describe(error)
                         : std::string(reinterpret_cast<const char*>(request.data.data()), length);
  }

  Loop loop;
  Registry registry;
  VolumeSettings settings;
  std::vector<std::shared_ptr<TappedDisk>> disks;
  size_t log_disks = 0;  // the last of them
  std::unique_ptr<Volume> volume;
  uint64_t seed = 0;
};

inline bool mentions(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

}  // namespace lull
