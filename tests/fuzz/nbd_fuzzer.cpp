// Plays a client's bytes to a whole connection, in virtual time. The first bytes choose the circumstances.
// A finding is a crash, a leak, a hang, a bad request that reaches the export, or a malformed reply.
#include <algorithm>
#include <cstring>

#include "server/nbd/connection.h"
#include "storage/base/random.h"

namespace lull::nbd {
namespace {

using namespace std::chrono_literals;

// Every descriptor is ready a moment after it is wanted.
class VirtualHost final : public Host {
 public:
  Loop& loop() override { return loop_; }
  std::unique_ptr<Watch> watch(int, std::function<void(Readiness)> action) override {
    return std::make_unique<TimedWatch>(loop_, std::move(action));
  }
  Task<> run_blocking(std::function<void()>) override { broken_invariant("a connection never blocks"); }
  void before_sleep(Batch& batch) override {
    batches_.push_back(&batch);
    submit_.set(loop_.now());
  }
  void forget(Batch& batch) override { std::erase(batches_, &batch); }

 private:
  struct TimedWatch final : Watch {
    TimedWatch(Loop& engine_loop, std::function<void(Readiness)> action)
        : loop(engine_loop), timer(loop, [this, action = std::move(action)] { action(wanted); }) {}
    void want(Readiness now_wanted) override {
      wanted = now_wanted;
      timer.set(wanted.read || wanted.write ? loop.now() + 1ms : kNever);
    }

    Loop& loop;
    Readiness wanted;
    Timer timer;
  };

  Loop loop_;
  std::vector<Batch*> batches_;
  Timer submit_{loop_, [this] {
                  for (Batch* batch : std::exchange(batches_, {})) batch->submit();
                }};
};

// Moves its bytes in pieces of any size, and sometimes none.
class Script final : public Transport {
 public:
  Script(std::string_view input, std::string& output, Random& random)
      : input_(input), output_(output), random_(random) {}

  int fd() const override { return -1; }
  bool hung_up() const override { return input_.empty(); }
  std::string problem() const override { return "the script has heard enough"; }

  Moved receive(std::span<std::byte> into) override {
    ensure(!into.empty(), "a receive has room");
    if (input_.empty()) return {.stop = Moved::Stop::ended};
    if (random_.chance(0.1)) return {.stop = Moved::Stop::needs_read};
    const size_t bytes = std::min({into.size(), input_.size(), piece()});
    std::memcpy(into.data(), input_.data(), bytes);
    input_.remove_prefix(bytes);
    return {.bytes = bytes};
  }

  Moved send(std::span<const iovec> parts) override {
    if (output_.size() > 2 * kMiB) return {.stop = Moved::Stop::broken};
    if (random_.chance(0.1)) return {.stop = Moved::Stop::needs_write};
    const size_t before = output_.size();
    const size_t end = before + piece();
    for (const iovec& part : parts) {
      output_.append(static_cast<const char*>(part.iov_base), std::min(part.iov_len, end - output_.size()));
    }
    return {.bytes = output_.size() - before};
  }

 private:
  size_t piece() { return random_.between(1, random_.chance(0.5) ? 40 : 256 * kKiB); }

  std::string_view input_;
  std::string& output_;
  Random& random_;
};

class StrictExport final : public Export {
 public:
  StrictExport(Loop& loop, Random& random, bool read_only, uint64_t size_bytes)
      : loop_(loop), random_(random), read_only_(read_only), size_bytes_(size_bytes) {}
  ~StrictExport() override { ensure(!attached_, "a client that attached detaches"); }

  const std::string& name() const override { return name_; }
  std::string description() const override { return "a strict export"; }
  uint64_t size_bytes() const override { return size_bytes_; }
  bool read_only() const override { return read_only_; }
  void attach(ClientId, const std::string&) override { attached_ = true; }
  void detach(ClientId) override { attached_ = false; }

  Task<Error> perform(Request& request) override {
    using Kind = Request::Kind;
    require_inside(request.offset, request.length);
    ensure(!read_only_ || (request.kind != Kind::write && request.kind != Kind::zero), "read-only holds");
    ensure(request.length <= 4 * kGiB, "a long request comes in steps");
    const bool has_data = request.kind == Kind::read || request.kind == Kind::write;
    ensure(request.data.size() == (has_data ? request.length : 0), "a request's buffer has its length");
    if (random_.chance(0.5)) co_await loop_.sleep(1ms * random_.below(2000));
    ensure(attached_, "a client stays attached while it has requests");
    co_return random_.chance(0.9) ? Error::none : static_cast<Error>(random_.between(1, 6));
  }

  std::vector<Allocation> allocation(VolumeOffset offset, uint64_t length, size_t max_runs) const override {
    require_inside(offset, length);
    return std::vector<Allocation>(std::min<uint64_t>(length, max_runs), {.length = 1, .hole = true});
  }

 private:
  void require_inside(VolumeOffset offset, uint64_t length) const {
    ensure(offset.bytes <= size_bytes_ && length <= size_bytes_ - offset.bytes,
           "a request is inside the export");
  }

  Loop& loop_;
  Random& random_;
  bool read_only_;
  uint64_t size_bytes_;
  bool attached_ = false;
  std::string name_ = "vol";
};

std::string option(Option type, const std::string& data) {
  return pack(kOptionMagic, type, static_cast<uint32_t>(data.size())) + data;
}

std::string structured_handshake(Option headers) {
  const std::string context = pack(uint32_t{0}, uint32_t{1}, uint32_t{15}) + "base:allocation";
  return pack(uint32_t{3}) + option(headers, "") + option(Option::set_meta_context, context) +
         option(Option::go, pack(uint32_t{0}, uint16_t{0}));
}

// After that handshake, every message says its own length. The last may be cut short.
void check_framing(std::string_view output, bool extended) {
  Fields fields(output);
  fields.bytes(Negotiation::greeting().size());
  for (;;) {
    const auto magic = fields.number<uint32_t>();
    if (fields.overrun()) return;
    const bool is_reply =
        extended ? magic == kExtendedChunkMagic : magic == kChunkMagic || magic == kSimpleReplyMagic;
    ensure(is_reply || magic == kOptionReplyMagic >> 32, "a reply starts where the last one ended");
    fields.bytes(12);
    if (magic == kExtendedChunkMagic) {
      fields.bytes(8);
      fields.bytes(fields.number<uint64_t>());
    } else if (magic != kSimpleReplyMagic) {
      fields.counted_bytes();
    }
  }
}

void play(uint8_t choices, uint8_t seed, std::string_view rest) {
  const bool skip_handshake = (choices & 1) != 0;
  const bool extended = (choices & 32) != 0;
  const Option headers = extended ? Option::extended_headers : Option::structured_reply;
  const std::string input =
      (skip_handshake ? structured_handshake(headers) : pack(uint32_t{3} ^ (choices >> 6))).append(rest);
  std::string output;
  Random random(seed);
  VirtualHost host;
  const uint64_t size_bytes = skip_handshake && (choices & 4) != 0 ? 100 * kGiB : 3 * kMiB;
  StrictExport served(host.loop(), random, (choices & 2) != 0, size_bytes);
  Budget budget(host.loop(), 2 * kMiB);
  const Service service{.host = host,
                        .served = served,
                        .budget = budget,
                        .handshake_timeout = 1s,
                        .tls = skip_handshake ? TlsMode::off : static_cast<TlsMode>((choices >> 2 & 3) % 3),
                        .start_tls = [](std::unique_ptr<Transport> plain) { return plain; }};
  Connection connection(service, std::make_unique<Script>(input, output, random), ClientId(1), "fuzzer");
  Timer stop(host.loop(), [&connection] { connection.stop(); });
  if ((choices & 16) != 0) stop.set(1ms * random.below(100));
  host.loop().run(connection.run((choices & 33) == 32 ? "no room" : ""));
  if (skip_handshake) check_framing(output, extended);
}

}  // namespace
}  // namespace lull::nbd

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size >= 2) lull::nbd::play(data[0], data[1], {reinterpret_cast<const char*>(data) + 2, size - 2});
  return 0;
}
