#include "input/disk_shape.h"

#include <algorithm>

#include "storage/disk/model.h"
#include "storage/format/label.h"

namespace lull {
namespace {

using namespace shapes;
using Type = Shape::Type;

Shape speed_shape(Speed speed) {
  std::vector parts = {key("idle_watts", Type::number, 0, 1e4, "")};
  if (serves_io(speed)) {
    parts.insert(parts.end(),
                 {key("active_watts", Type::number, 0, 1e4, ""),
                  key("megabytes_per_second", Type::number, 0.01, 1e6, ""),
                  key("half_turn_ms", Type::number, 0, 1e4, ""), key("flush_ms", Type::number, 0, 1e4, "")});
  }
  if (speed != Speed::high) {
    parts.insert(
        parts.end(),
        {key("down_seconds", Type::number, 0, 3600, ""), key("down_joules", Type::number, 0, 1e7, ""),
         key("up_seconds", Type::number, 0, 3600, ""), key("up_joules", Type::number, 0, 1e7, "")});
  }
  return object(name_of(speed), "", parts);
}

Shape model_shape() {
  const std::vector<std::string> models = {"hdd", "hdd-18tb", "two-speed", "ssd"};
  return with_parts(
      choice("model", models, "What the disk costs in time and energy."),
      {choice("base", models, "The model that the other keys override; hdd by default."),
       key("seek_a_ms", Type::number, 0, 1e4, "A seek takes a + b * sqrt(distance / capacity)."),
       key("seek_b_ms", Type::number, 0, 1e4, ""), speed_shape(Speed::high), speed_shape(Speed::low),
       speed_shape(Speed::parked), speed_shape(Speed::standby)});
}

Shape power_control_shape() {
  return with_parts(
      choice("power_control", {"auto", "scsi", "ata", "none"}, "How lull changes the disk's speed."),
      {required(list("sleep", Type::word, "It is the program, with its arguments, that brings standby.")),
       required(list("wake", Type::word, "It is the program, with its arguments, that brings high.")),
       list("park", Type::word, "The same for parked."), list("slow", Type::word, "The same for low."),
       key("timeout_seconds", Type::number, 0.001, 3600, "How long a program may take; 60 by default.")});
}

}  // namespace

Shape disk_shape() {
  return with_parts(
      key("", Type::text, "A disk, or only its path."),
      {key("name", Type::text, 1, kMaxNameBytes, "By default, the last part of the path."),
       key("path", Type::text, "A block device, a file or an NBD URI."),
       key("size", Type::bytes, 512, kLargestBytes,
           "Of a file that is to be made, or of the disk in a replay."),
       choice("role", {"data", "log"},
              "A log disk holds no extents, only writes on their way home and a read cache."),
       key("log_size", Type::bytes, 0, kLargestBytes, "Of the disk's log."),
       key("read_cache_size", Type::bytes, 0, kLargestBytes,
           "On a log disk: all the room beyond its log by default; 0 for none."),
       key("read_cache_bytes_per_day", Type::bytes, 0, kLargestBytes,
           "The most that the cache writes; by default a quarter of the disk, or 32 GiB if that is more."),
       choice("cache", {"direct", "page"}, "By default, direct on block devices and page on files."),
       model_shape(), key("emulate", Type::flag, "Adds the model's delays and speeds to real I/O."),
       power_control_shape(),
       key("idle_seconds", Type::number, 0, kYearSeconds, "This disk's own wait before standby."),
       key("timeout_seconds", Type::number, 0.01, kYearSeconds,
           "Slower I/O fails the disk; 90 by default.")});
}

Shape joining_disk_shape() {
  Shape shape = object("", "A disk, as in a config.", disk_shape().parts);
  std::ranges::find(shape.parts, "power_control", &Shape::key)->parts.clear();
  return shape;
}

}  // namespace lull
