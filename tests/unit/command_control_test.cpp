#include "storage/disk/command_control.h"

#include <doctest/doctest.h>
#include <fcntl.h>

#include <csignal>

#include "server/reactor.h"
#include "storage/disk/descriptor.h"
#include "storage/disk/run_program.h"
#include "tests/unit/scratch_folder.h"

namespace lull {
namespace {

using namespace std::chrono_literals;

std::string shell(const ScratchFolder& folder, const std::string& script, Duration timeout = 60s) {
  return run_program({"sh", "-c", script}, folder.path(), timeout);
}

TEST_CASE("commands: each speed runs its own, and no shell reads the arguments") {
  const ScratchFolder folder;
  PowerCommands commands{.folder = folder.path()};
  commands.argv[static_cast<size_t>(Speed::standby)] = {"touch", "a b; touch $HOME *"};
  commands.argv[static_cast<size_t>(Speed::high)] = {"rm", "a b; touch $HOME *"};
  Reactor reactor;
  const auto control = make_command_control(reactor, commands, -1);
  CHECK(control->supports(Speed::standby));
  CHECK(!control->supports(Speed::parked));
  CHECK(reactor.run(control->set_speed(Speed::standby)).empty());
  CHECK(std::filesystem::exists(folder / "a b; touch $HOME *"));
  CHECK(!control->woken_by_others());
  CHECK(reactor.run(control->set_speed(Speed::high)).empty());
  CHECK(std::filesystem::is_empty(folder.path()));
  CHECK(reactor.run(control->set_speed(Speed::high)).starts_with("rm exited with 1: rm: "));
}

TEST_CASE("commands: a failure is one bounded line that names the cause") {
  const ScratchFolder folder;
  CHECK(run_program({"./absent"}, folder.path(), 60s) == "cannot run ./absent: No such file or directory");
  CHECK(shell(folder, R"(printf 'no\nroute\033\377\n' >&2; exit 3)") == "sh exited with 3: no route ?");
  CHECK(shell(folder, "kill -TERM $$") == "sh died of signal 15");
  const std::string problem = shell(folder, "seq 100000; exit 1");
  CHECK(problem.ends_with("99999 100000"));
  CHECK(problem.size() < 400);
}

TEST_CASE("commands: one that hangs is killed with its children, and reaped") {
  const ScratchFolder folder;
  CHECK(shell(folder, "sleep 100 & echo $! > child; echo $$ > self; wait", 500ms) ==
        "sh was killed after 0.5 s");
  CHECK(::kill(std::stoi(folder.read("self")), 0) != 0);
  // Whether anyone reaps an orphan is up to the machine's init.
  CHECK(shell(folder, "while grep -qs '^State:.[RSD]' /proc/$(cat child)/status; do sleep 0.01; done", 10s)
            .empty());
}

TEST_CASE("commands: one may leave a daemon behind, and gets none of the server's descriptors") {
  const ScratchFolder folder;
  const Descriptor inheritable(::open("/dev/null", O_RDONLY));
  CHECK(shell(folder, "test ! -e /proc/$$/fd/" + std::to_string(inheritable.get())).empty());
  CHECK(shell(folder, "sleep 100 & echo $! > daemon").empty());
  CHECK(::kill(std::stoi(folder.read("daemon")), SIGKILL) == 0);
}

TEST_CASE("commands: a sleep that fails is undone, in case it took effect") {
  const ScratchFolder folder;
  PowerCommands commands{.folder = folder.path()};
  commands.argv[static_cast<size_t>(Speed::standby)] = {"sh", "-c", "touch asleep; exit 255"};
  commands.argv[static_cast<size_t>(Speed::high)] = {"rm", "asleep"};
  Reactor reactor;
  const auto control = make_command_control(reactor, commands, -1);
  CHECK(reactor.run(control->set_speed(Speed::standby)) == "sh exited with 255");
  CHECK(std::filesystem::is_empty(folder.path()));

  commands.argv[static_cast<size_t>(Speed::high)] = {"false"};
  CHECK(reactor.run(make_command_control(reactor, commands, -1)->set_speed(Speed::standby)) ==
        "sh exited with 255; and then it did not wake: false exited with 1");
}

}  // namespace
}  // namespace lull
