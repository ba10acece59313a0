#include "storage/disk/remote_disk.h"

#include <fmt/format.h>

#include <algorithm>

#include "storage/base/refuse.h"
#include "storage/base/sync.h"
#include "storage/disk/aligned_disk.h"
#include "storage/disk/remote_link.h"

namespace lull {
namespace {

using namespace std::chrono_literals;
using Kind = DiskOp::Kind;
using Link = std::shared_ptr<RemoteLink>;

constexpr Duration kRetryPause = 100ms;
// A node that slept or restarted leaves a link that looks alive until it is used. No node does either
// this quickly, so a link that has answered since is trusted with a write.
constexpr Duration kTrustTime = 1s;

// Gives an empty buffer if the read fails.
Task<Buffer> read_first_page(RemoteLink& link) {
  DiskOp op;
  op.length = kPageBytes;
  op.data.push_back(Buffer::allocate(kPageBytes));
  const Error error = co_await link.perform(op);
  co_return failed(error) ? Buffer() : op.data[0];
}

Task<Error> flush_link(RemoteLink& link) {
  DiskOp op;
  op.kind = Kind::flush;
  co_return co_await link.perform(op);
}

void require_usable(const RemoteExport& offer, RemoteOptions options) {
  if (offer.read_only && !options.read_only) refuse_input("the export is read-only");
  if (offer.min_block_bytes > kPageBytes)
    refuse_input("its smallest block is {} bytes; lull needs {} or less", offer.min_block_bytes, kPageBytes);
  if (offer.size_bytes < kPageBytes) refuse_input("the export has only {} bytes", offer.size_bytes);
}

}  // namespace

// Takes whole blocks only.
class RemoteDisk final : public Disk {
 public:
  RemoteDisk(Host& host, std::string uri, RemoteOptions options, std::function<void(const std::string&)> warn,
             Link link, Buffer first_page)
      : host_(host),
        uri_(std::move(uri)),
        options_(options),
        warn_(std::move(warn)),
        link_(std::move(link)),
        offer_(link_->offer()),
        first_page_(std::move(first_page)),
        mended_(host.loop()) {}

  // Its zeroes never count as fast. A server that offers WRITE_ZEROES may write them all itself, and one that
  // offers FAST_ZERO promises only to refuse when it would.
  DiskTraits traits() const override {
    return {.size_bytes = offer_.size_bytes, .sector_bytes = static_cast<uint32_t>(offer_.min_block_bytes)};
  }

  Task<Error> perform(const DiskOp& op) override {
    if (op.kind == Kind::read) return read(op);
    return op.kind == Kind::flush ? flush() : change(op);
  }

  bool has_writes_in_flight() const { return writes_in_flight_ > 0; }

 private:
  Time now() const { return host_.loop().now(); }
  bool all_flushed() const { return writes_in_flight_ == 0 && writes_flushed_ == writes_ended_; }

  // Harmless to repeat, though a read that kills the server each time must not go on for ever.
  Task<Error> read(const DiskOp& op) {
    for (int attempt = 0; attempt < 3; ++attempt) {
      const Link link = co_await usable_link();
      if (!link) break;
      const Error error = co_await link->perform(op);
      if (!failed(error) || !link->lost()) co_return error;
    }
    co_return broken_ ? Error::lost : Error::io;
  }

  Task<Error> change(const DiskOp& op) {
    if (options_.read_only) co_return Error::read_only;
    Link link = co_await usable_link();
    if (link && all_flushed() && now() - last_answer_ > kTrustTime) {
      co_await ping(*link);
      link = co_await usable_link();
    }
    if (!link) co_return Error::io;

    ++writes_in_flight_;
    Error error = co_await link->perform(op);
    if (op.offset.bytes < kPageBytes) {
      const Buffer page = co_await read_first_page(*link);
      if (page.size() > 0) first_page_ = page;
    }
    if (link->lost()) give_up("the link was lost during a write");
    --writes_in_flight_;
    if (offer_.can_flush && op.kind != Kind::discard) ++writes_ended_;
    last_answer_ = now();
    co_return broken_ ? Error::io : error;
  }

  Task<Error> flush() {
    const uint64_t covered = writes_ended_;
    if (!broken_ && writes_flushed_ == covered) co_return Error::none;
    const Link link = co_await usable_link();
    if (!link) co_return Error::io;
    const Error error = co_await flush_link(*link);
    if (failed(error)) give_up("a flush failed");
    if (broken_) co_return Error::io;
    writes_flushed_ = std::max(writes_flushed_, covered);
    last_answer_ = now();
    co_return Error::none;
  }

  // With nothing to flush, a flush is the cheapest thing to ask.
  Task<> ping(RemoteLink& link) const {
    if (offer_.can_flush) {
      co_await flush_link(link);
    } else {
      co_await read_first_page(link);
    }
  }

  // Null if there is none to be had. Connects only on demand, so that a sleeping node is left alone.
  Task<Link> usable_link() {
    if (link_->lost() && !all_flushed()) give_up("the link was lost with writes that were not flushed");
    if (mending_) {
      co_await mended_.wait();
    } else if (link_->lost() && !broken_) {
      mending_ = true;
      co_await mend();
      mending_ = false;
      mended_.notify();
    }
    co_return broken_ || link_->lost() ? nullptr : link_;
  }

  // Once the server has stayed away too long, later operations make one attempt each instead of waiting.
  Task<> mend() {
    const bool first_outage = deadline_ == kNever;
    if (first_outage) deadline_ = now() + options_.reconnect_for;
    std::string problem = co_await reconnect();
    while (!problem.empty() && now() < deadline_) {
      co_await host_.loop().sleep(kRetryPause);
      problem = co_await reconnect();
    }
    if (problem.empty()) {
      deadline_ = kNever;
    } else if (first_outage) {
      warn_(fmt::format("cannot reconnect to {}: {}", uri_, problem));
    }
  }

  // Returns what went wrong, if trying again may help.
  Task<std::string> reconnect() {
    Link link;
    try {
      link = co_await RemoteLink::connect(host_, uri_, options_.timeout);
    } catch (const Refusal& refusal) {
      co_return refusal.what();
    }
    if (link->offer() != offer_) {
      give_up("the server came back with another size or other features");
      co_return "";
    }
    // The first page holds the label, which names the disk.
    const Buffer page = co_await read_first_page(*link);
    if (page.size() == 0) co_return "it fails a read";
    if (std::ranges::equal(page.bytes(), first_page_.bytes())) {
      link_ = link;
      last_answer_ = now();
    } else {
      give_up("the server came back with other contents");
    }
    co_return "";
  }

  // For good: a retry that succeeded would hide the loss, and could be overtaken by a write that the
  // server still holds.
  void give_up(const char* why) {
    if (!std::exchange(broken_, true)) warn_(fmt::format("{}: {}", uri_, why));
  }

  Host& host_;
  std::string uri_;
  RemoteOptions options_;
  std::function<void(const std::string&)> warn_;
  Link link_;
  RemoteExport offer_;
  Buffer first_page_;
  Time last_answer_{};

  size_t writes_in_flight_ = 0;
  uint64_t writes_ended_ = 0;  // of those that need a flush
  uint64_t writes_flushed_ = 0;
  bool broken_ = false;

  bool mending_ = false;
  Signal mended_;
  Time deadline_ = kNever;  // of the present outage
};

bool is_nbd_uri(std::string_view path) {
  const size_t end = path.find("://");
  if (end == std::string_view::npos) return false;
  const std::string_view scheme = path.substr(0, std::min(end, path.find('+')));
  return scheme == "nbd" || scheme == "nbds";
}

bool RemoteOpener::has_writes_out(const std::string& uri) {
  std::erase_if(opened_, [](const auto& entry) { return entry.second.expired(); });
  const auto [first, end] = opened_.equal_range(uri);
  return std::any_of(first, end,
                     [](const auto& entry) { return entry.second.lock()->has_writes_in_flight(); });
}

Task<bool> RemoteOpener::answers(std::string uri) {
  if (has_writes_out(uri)) co_return false;
  try {
    const Link link = co_await RemoteLink::connect(host_, uri, Duration::zero());
    co_return true;
  } catch (const Refusal&) {
    co_return false;
  }
}

Task<std::shared_ptr<Disk>> RemoteOpener::open(std::string uri, RemoteOptions options) {
  std::erase_if(opening_, [](const auto& each) { return each.expired(); });
  if (has_writes_out(uri) && !options.read_only) {
    refuse_conflict(
        "{} has not answered earlier writes, which could land on newer data; wait for it, or restart that "
        "server",
        uri);
  }

  try {
    const Link link = co_await RemoteLink::connect(host_, uri, options.timeout);
    opening_.push_back(link);
    const RemoteExport offer = link->offer();
    require_usable(offer, options);
    // A lull that was killed may have left writes in the cache over there.
    if (offer.can_flush && !options.read_only) {
      const Error error = co_await flush_link(*link);
      if (failed(error)) refuse_as(Refusal::Kind::unavailable, "it fails a flush");
    }
    const Buffer page = co_await read_first_page(*link);
    if (page.size() == 0) refuse_as(Refusal::Kind::unavailable, "it fails a read");
    if (!offer.can_flush && !offer.can_fua && !options.read_only)
      warn_(fmt::format("{} offers neither FLUSH nor FUA: data is safe only if it has no write cache", uri));

    const auto disk = std::make_shared<RemoteDisk>(host_, uri, options, warn_, link, page);
    opened_.emplace(uri, disk);
    std::erase_if(opening_, [&](const auto& each) { return each.lock() == link; });
    co_return align_disk(host_.loop(), disk, 1);
  } catch (const Refusal& refusal) {
    refuse_as(refusal.kind(), "cannot use {}: {}", uri, refusal.what());
  }
}

void RemoteOpener::abandon_openings() {
  for (const auto& each : opening_) {
    if (const Link link = each.lock()) link->hang_up();
  }
}

}  // namespace lull
