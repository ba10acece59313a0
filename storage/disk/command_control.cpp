#include "storage/disk/command_control.h"

#include "storage/disk/io_counters.h"
#include "storage/disk/run_program.h"

namespace lull {
namespace {

class CommandControl final : public PowerControl {
 public:
  CommandControl(Host& host, PowerCommands commands, int fd)
      : host_(host), commands_(std::move(commands)), counters_(sysfs_folder(fd)) {}

  bool supports(Speed speed) const override { return !argv_for(speed).empty(); }
  bool wears() const override { return true; }
  bool woken_by_others() override { return counters_.moved_since_mark(); }

  Task<std::string> set_speed(Speed speed) override {
    if (!supports(speed)) co_return std::string("power_control has no command for ") + name_of(speed);
    std::string problem;
    const std::function<void()> work = [&] {
      problem = run_program(argv_for(speed), commands_.folder, commands_.timeout);
      if (!problem.empty() && !serves_io(speed))  // it may have taken effect all the same
        run_program(argv_for(Speed::high), commands_.folder, commands_.timeout);
    };
    co_await host_.run_blocking(work);
    if (problem.empty()) serves_io(speed) ? counters_.forget() : counters_.mark();
    co_return problem;
  }

 private:
  const std::vector<std::string>& argv_for(Speed speed) const {
    return commands_.argv[static_cast<size_t>(speed)];
  }

  Host& host_;
  PowerCommands commands_;
  IoCounters counters_;
};

}  // namespace

std::shared_ptr<PowerControl> make_command_control(Host& host, PowerCommands commands, int fd) {
  return std::make_shared<CommandControl>(host, std::move(commands), fd);
}

}  // namespace lull
