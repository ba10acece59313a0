#include "storage/disk/command_control.h"

#include "storage/disk/io_counters.h"
#include "storage/disk/lane.h"
#include "storage/disk/run_program.h"

namespace lull {
namespace {

// A call keeps the control alive, and the next waits for it, so a caller may give up on one that hangs.
class CommandControl final : public PowerControl, public std::enable_shared_from_this<CommandControl> {
 public:
  CommandControl(Host& host, PowerCommands commands, int fd)
      : lane_(host, 1), commands_(std::move(commands)), counters_(sysfs_folder(fd)) {}

  bool supports(Speed speed) const override { return !argv_for(speed).empty(); }
  bool woken_by_others() override { return counters_.moved_since_mark(); }

  Task<std::string> set_speed(Speed speed) override {
    if (!supports(speed)) co_return std::string("power_control has no command for ") + name_of(speed);
    const auto self = shared_from_this();
    std::string problem;
    const std::function<void()> work = [&] {
      problem = run_program(argv_for(speed), commands_.folder, commands_.timeout);
      if (problem.empty() || serves_io(speed)) return;
      // It may have taken effect all the same.
      const std::string waking = run_program(argv_for(Speed::high), commands_.folder, commands_.timeout);
      if (!waking.empty()) problem += "; and then it did not wake: " + waking;
    };
    co_await lane_.run(work);
    if (problem.empty()) serves_io(speed) ? counters_.forget() : counters_.mark();
    co_return problem;
  }

 private:
  const std::vector<std::string>& argv_for(Speed speed) const {
    return commands_.argv[static_cast<size_t>(speed)];
  }

  Lane lane_;
  PowerCommands commands_;
  IoCounters counters_;
};

}  // namespace

std::shared_ptr<PowerControl> make_command_control(Host& host, PowerCommands commands, int fd) {
  return std::make_shared<CommandControl>(host, std::move(commands), fd);
}

}  // namespace lull
