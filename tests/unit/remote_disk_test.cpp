#include "storage/disk/remote_disk.h"

#include <doctest/doctest.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "server/reactor.h"
#include "storage/base/random.h"
#include "tests/unit/scratch_folder.h"

namespace lull {
namespace {

using namespace std::chrono_literals;
using Kind = DiskOp::Kind;
using Words = std::vector<std::string>;

constexpr uint64_t kSizeBytes = 2 * kMiB;

DiskOp make_op(Kind kind, uint64_t offset = 0, uint64_t length = 0, int fill = 0) {
  DiskOp op{.kind = kind, .offset = {offset}, .length = length};
  if (kind == Kind::read || kind == Kind::write) {
    op.data.push_back(Buffer::allocate(length));
    std::ranges::fill(op.data[0].bytes(), static_cast<std::byte>(fill));
  }
  return op;
}

// nbdkit on a file, and a remote disk on that.
struct Node {
  ScratchFolder folder;
  Reactor reactor;
  Words warnings;
  RemoteOpener opener{reactor, [this](const std::string& text) { warnings.push_back(text); }};
  std::string uri = "nbd+unix:///?socket=" + folder / "socket";
  std::shared_ptr<Disk> disk;
  pid_t pid = 0;

  Node() { folder.write("disk", std::string(kSizeBytes, '\0')); }
  ~Node() {
    disk.reset();
    if (pid != 0) kill();
  }

  void start(const Words& filters = {}, const Words& parameters = {}) {
    Words argv = {"nbdkit",          "-f", "--log=null",  "--exit-with-parent", "-U",
                  folder / "socket", "-P", folder / "pid"};
    for (const std::string& filter : filters) argv.push_back("--filter=" + filter);
    if (parameters.empty() || parameters[0] != "eval") argv.insert(argv.end(), {"file", folder / "disk"});
    argv.insert(argv.end(), parameters.begin(), parameters.end());
    std::vector<char*> words(argv.size() + 1);
    std::ranges::transform(argv, words.begin(), [](std::string& word) { return word.data(); });
    REQUIRE(::posix_spawnp(&pid, "nbdkit", nullptr, nullptr, words.data(), environ) == 0);
    while (!std::filesystem::exists(folder / "pid")) {
      REQUIRE(::waitpid(pid, nullptr, WNOHANG) == 0);
      pause(2ms);
    }
  }
  void freeze() const {
    ::kill(pid, SIGSTOP);
    ::waitpid(pid, nullptr, WUNTRACED);
  }
  void kill() {
    ::kill(pid, SIGKILL);
    ::waitpid(std::exchange(pid, 0), nullptr, 0);
    std::filesystem::remove(folder / "socket");
    std::filesystem::remove(folder / "pid");
  }
  void pause(Duration duration) {
    reactor.run(reactor.loop().sleep(1ns));  // brings the loop's clock up to date
    reactor.run(reactor.loop().sleep(duration));
  }

  void open(RemoteOptions options = {}) { disk = reactor.run(opener.open(uri, options)); }
  Error perform(const DiskOp& op) { return reactor.run(disk->perform(op)); }
  Error write(int fill) { return perform(make_op(Kind::write, kMiB, kPageBytes, fill)); }
  Error flush() { return perform(make_op(Kind::flush)); }
  int read() {
    const DiskOp op = make_op(Kind::read, kMiB, kPageBytes);
    return failed(perform(op)) ? -1 : static_cast<int>(op.data[0].data()[0]);
  }
  std::string refusal() {
    try {
      open();
    } catch (const Refusal& refused) {
      return refused.what();
    }
    return "";
  }
};

TEST_CASE("remote: tells a URI from a path") {
  for (const char* uri : {"nbd://host", "nbds://host/name", "nbd+unix:///?socket=/s"}) CHECK(is_nbd_uri(uri));
  for (const char* path : {"nbd", "/dev/nbd0", "nbd:0.img", "nbdx://host", "a/nbd://b"})
    CHECK(!is_nbd_uri(path));
}

TEST_CASE_FIXTURE(Node, "remote: any operation at any alignment, whatever the server's limits") {
  SUBCASE("none") { start(); }
  SUBCASE("4 to 64 KiB, and no zero command") {
    start({"blocksize-policy", "nozero"},
          {"blocksize-minimum=4096", "blocksize-maximum=65536", "blocksize-error-policy=error"});
  }
  open();
  CHECK(disk->traits().size_bytes == kSizeBytes);
  std::string expected(kSizeBytes, '\0');
  Random random(1);
  for (int round = 0; round < 200; ++round) {
    const uint64_t unit = random.chance(0.5) ? 1 : kPageBytes;
    const uint64_t length = round_up(random.between(2, 300 * kKiB), unit);
    const uint64_t offset = round_down(random.below(kSizeBytes - length), unit);
    const Kind kind = random.pick(std::array{Kind::read, Kind::write, Kind::zero});
    const int fill = kind == Kind::write ? round : 0;
    DiskOp op = make_op(kind, offset, length, fill);
    const Buffer whole = op.data.empty() ? Buffer() : op.data[0];
    if (!op.data.empty() && random.chance(0.5)) op.data = {whole.slice(0, 1), whole.slice(1, length - 1)};
    REQUIRE(perform(op) == Error::none);
    if (kind == Kind::read) {
      REQUIRE(std::ranges::equal(whole.bytes(), std::as_bytes(std::span(expected).subspan(offset, length))));
    } else {
      expected.replace(offset, length, length, static_cast<char>(fill));
    }
  }
  CHECK(flush() == Error::none);
  CHECK((folder.read("disk") == expected));
  CHECK(perform(make_op(Kind::discard, 0, kSizeBytes)) == Error::none);
}

TEST_CASE_FIXTURE(Node, "remote: without FLUSH every write has FUA, and without either there is a warning") {
  Words plugin = {"eval", "get_size=echo 2M", "pread=head -c $3 /dev/zero",
                  "pwrite=cat >/dev/null; echo $5 >" + folder / "flags"};
  bool fua = false;
  SUBCASE("FUA") { fua = true; }
  SUBCASE("neither") {}
  if (fua) plugin.emplace_back("can_fua=echo native");
  start({}, plugin);
  open();
  CHECK(write(1) == Error::none);
  CHECK(flush() == Error::none);
  CHECK(perform(make_op(Kind::discard, kMiB, kPageBytes)) == Error::none);
  CHECK(folder.read("flags") == (fua ? "fua\n" : "\n"));
  CHECK(warnings.size() == (fua ? 0 : 1));
}

TEST_CASE_FIXTURE(Node, "remote: a refusal names the cause") {
  std::string cause;
  SUBCASE("no server") { cause = "No such file or directory"; }
  SUBCASE("no socket in the URI") {
    uri = "nbd+unix:///";
    cause = "socket";
  }
  SUBCASE("read-only") {
    start({}, {"-r"});
    cause = "read-only";
  }
  SUBCASE("large blocks") {
    start({"blocksize-policy"}, {"blocksize-minimum=65536", "blocksize-preferred=65536"});
    cause = "smallest block is 65536";
  }
  const std::string text = refusal();
  CAPTURE(text);
  CHECK(text.starts_with("cannot use " + uri));
  CHECK(text.find(cause, uri.size() + 11) != std::string::npos);
}

TEST_CASE_FIXTURE(Node, "remote: carries on after a restart if everything was flushed") {
  start();
  open();
  REQUIRE(perform(make_op(Kind::write, 0, kPageBytes, 9)) == Error::none);  // a label
  REQUIRE(write(1) == Error::none);
  REQUIRE(flush() == Error::none);

  SUBCASE("with a read in flight") {
    freeze();
    const DiskOp op = make_op(Kind::read, kMiB, kPageBytes);
    Task<Error> reading = disk->perform(op);
    kill();
    pause(150ms);
    CHECK(!reading.done());
    start();
    CHECK(reactor.run(std::move(reading)) == Error::none);
    CHECK(op.data[0].data()[0] == std::byte{1});
  }
  SUBCASE("with a write that finds an idle link dead") {
    freeze();
    pause(1100ms);
    const DiskOp op = make_op(Kind::write, kMiB, kPageBytes, 1);
    Task<Error> writing = disk->perform(op);
    kill();
    start();
    CHECK(reactor.run(std::move(writing)) == Error::none);
  }
  CHECK(read() == 1);
  CHECK(write(2) == Error::none);
  CHECK(flush() == Error::none);
  CHECK(warnings.empty());
}

TEST_CASE_FIXTURE(Node, "remote: fails for good if data may have been lost") {
  start();
  open();
  SUBCASE("an unflushed write") {
    REQUIRE(write(1) == Error::none);
    kill();
    start();
    CHECK(flush() == Error::io);
  }
  SUBCASE("a write in flight, which also keeps the disk from being opened again") {
    REQUIRE(write(1) == Error::none);
    freeze();
    const DiskOp op = make_op(Kind::write, kMiB, kPageBytes, 2);
    Task<Error> writing = disk->perform(op);
    CHECK(refusal().find("has not answered earlier writes") != std::string::npos);
    kill();
    start();
    CHECK(reactor.run(std::move(writing)) == Error::io);
  }
  SUBCASE("another disk behind the same address") {
    kill();
    folder.write("disk", std::string(kSizeBytes, 'x'));
    start();
  }
  SUBCASE("another size") {
    kill();
    folder.write("disk", std::string(2 * kSizeBytes, '\0'));
    start();
  }
  CHECK(read() == -1);
  CHECK(write(3) == Error::io);
  CHECK(flush() == Error::io);
  CHECK(warnings.size() == 1);
  open();
  CHECK(write(3) == Error::none);
}

TEST_CASE_FIXTURE(Node, "remote: stops waiting for a server that stays away, and takes it back later") {
  start();
  open({.reconnect_for = 200ms});
  kill();
  CHECK(read() == -1);
  CHECK(write(1) == Error::io);
  CHECK(warnings.size() == 1);
  start();
  CHECK(read() == 0);
}

TEST_CASE_FIXTURE(Node, "remote: a server's error is passed on, and the link lives") {
  start({"error"}, {"error-pwrite=ENOSPC", "error-pwrite-rate=1", "error-pwrite-file=" + folder / "full"});
  open();
  folder.write("full", "");
  CHECK(write(1) == Error::no_space);
  std::filesystem::remove(folder / "full");
  CHECK(write(1) == Error::none);
}

}  // namespace
}  // namespace lull
