#include "storage/store/sums.h"

#include <algorithm>

#include "storage/api/planted_bug.h"

namespace lull {
namespace {

constexpr IoStyle kWriteBack{.cause = {.what = "checksums", .is_upkeep = true}, .uncached = true};
constexpr int kReadAttempts = 3;
constexpr uint64_t kMostPagesAhead = 256;  // the sums of a GiB
constexpr uint64_t kMostPagesInARun = 256;
constexpr size_t kRunsAtOnce = 4;

Range pages_of(uint64_t index, uint64_t count) {
  return {index / kSumsPerPage, divide_up(index + count, kSumsPerPage)};
}

}  // namespace

class Sums::Use {
 public:
  Use(Sums& sums, DiskId disk, Range numbers) : sums_(sums), disk_(disk), numbers_(numbers) { count(1); }
  Use(const Use&) = delete;
  Use& operator=(const Use&) = delete;
  ~Use() { count(-1); }

 private:
  void count(int change) {
    for (uint64_t number = numbers_.from; number < numbers_.to; ++number) {
      Page& page = sums_.page(disk_, number);
      page.users += static_cast<size_t>(change);
      sums_.update_place(disk_, number, page);
    }
  }

  Sums& sums_;
  DiskId disk_;
  Range numbers_;
};

Sums::Sums(Runtime& runtime, Members& members, const Table& table, DataPath& data, uint64_t memory_bytes)
    : runtime_(runtime),
      members_(members),
      table_(table),
      data_(data),
      most_pages_(std::max<size_t>(memory_bytes / sizeof(Page), 2)),
      loaded_(runtime.loop()),
      making_room_(runtime.loop(), 1) {}

uint64_t Sums::index_of(Home home, uint64_t offset) const {
  return ((home.slot * table_.extent_bytes()) + offset) / table_.geometry().block_bytes();
}

Sums::Page& Sums::page(DiskId disk, uint64_t number) {
  const auto [found, is_new] = of(disk).pages.try_emplace(number);
  if (!is_new) return found->second;
  for (++page_count_; page_count_ > most_pages_ && !idle_.empty(); --page_count_) {
    of(idle_.front().first).pages.erase(idle_.front().second);
    idle_.pop_front();
  }
  return found->second;
}

void Sums::update_place(DiskId disk, uint64_t number, Page& page) {
  const bool idle = !page.dirty && page.users == 0;
  if (idle && page.idle_place) return idle_.splice(idle_.end(), idle_, *page.idle_place);
  if (idle) {
    page.idle_place = idle_.emplace(idle_.end(), disk, number);
  } else if (page.idle_place) {
    idle_.erase(*page.idle_place);
    page.idle_place.reset();
  }
}

void Sums::set_dirty(DiskId disk, uint64_t number, Page& page, bool dirty) {
  if (std::exchange(page.dirty, dirty) == dirty) return;
  OfDisk& state = of(disk);
  if (state.dirty_count == 0) state.dirty_since = runtime_.now();
  for (size_t* count : {&state.dirty_count, &dirty_count_}) *count = dirty ? *count + 1 : *count - 1;
  update_place(disk, number, page);
}

bool Sums::get_cached(Home home, uint64_t offset, std::span<Sum> sums) {
  std::map<uint64_t, Page>& pages = of(home.disk).pages;
  for (uint64_t index = index_of(home, offset); !sums.empty();) {
    const auto found = pages.find(index / kSumsPerPage);
    if (found == pages.end()) return false;
    const size_t count = std::min(sums.size(), kSumsPerPage - (index % kSumsPerPage));
    const std::span<const Sum> part = std::span(found->second.sums).subspan(index % kSumsPerPage, count);
    if (!found->second.loaded && std::ranges::count(part, kNoSum) > 0) return false;
    std::ranges::copy(part, sums.begin());
    update_place(home.disk, found->first, found->second);
    sums = sums.subspan(count);
    index += count;
  }
  return true;
}

void Sums::set(Home home, uint64_t offset, std::span<const Sum> sums) {
  if (!members_[home.disk].in_service()) return;
  for (uint64_t index = index_of(home, offset); !sums.empty();) {
    Page& changed = page(home.disk, index / kSumsPerPage);
    const size_t count = std::min(sums.size(), kSumsPerPage - (index % kSumsPerPage));
    std::ranges::copy(sums.first(count), &changed.sums[index % kSumsPerPage]);
    set_dirty(home.disk, index / kSumsPerPage, changed, true);
    sums = sums.subspan(count);
    index += count;
  }
}

Task<> Sums::get(Home home, uint64_t offset, std::span<Sum> sums, IoStyle style) {
  const DiskId disk = home.disk;
  const Range needed = pages_of(index_of(home, offset), sums.size());
  const Use use(*this, disk, needed);
  while (!get_cached(home, offset, sums)) {
    Range lacking = needed;
    while (page(disk, lacking.from).loaded) ++lacking.from;
    if (page(disk, lacking.from).loading) {
      co_await loaded_.wait();
      continue;
    }
    const Range numbers = pages_to_load(disk, lacking);
    const Use load(*this, disk, numbers);
    for (uint64_t number = numbers.from; number < numbers.to; ++number) page(disk, number).loading = true;
    const Buffer read = co_await read_pages(disk, numbers, style);
    take_in(disk, numbers, read);
    loaded_.notify();
  }
}

// Each load costs a sequential reader two long seeks, which take longer than 64 pages more.
Range Sums::pages_to_load(DiskId disk, Range needed) {
  OfDisk& state = of(disk);
  auto* stream = std::ranges::find(state.streams, needed.from, &Stream::next_page);
  if (stream == state.streams.end())
    *(stream = &state.streams[state.next_stream++ % state.streams.size()]) = {};
  const uint64_t ahead = std::min({64 * stream->pages, kMostPagesAhead, most_pages_ / 16});
  const uint64_t end = std::min(needed.from + ahead, table_.disk(disk).areas.sums_bytes / kPageBytes);
  needed.to = std::max(needed.to, end);
  *stream = {.next_page = needed.to, .pages = needed.length()};
  return needed;
}

// Pages that stay unreadable come back as zeros, which no seal matches.
Task<Buffer> Sums::read_pages(DiskId disk, Range numbers, IoStyle style) {
  style.uncached = true;
  const uint64_t length = numbers.length() * kPageBytes;
  for (int attempt = 0; attempt < (numbers.length() > 1 ? 1 : kReadAttempts); ++attempt) {
    const Buffer read = runtime_.new_buffer(length);
    const Error error = co_await data_.read_sums(disk, numbers.from * kPageBytes, read, style);
    if (!failed(error)) co_return read;
  }
  const Buffer read = Buffer::zeroed(length);
  for (uint64_t i = 0; numbers.length() > 1 && i < numbers.length() && members_[disk].in_service(); ++i) {
    const Range one{numbers.from + i, numbers.from + i + 1};
    const Buffer part = co_await read_pages(disk, one, style);
    read.slice(i * kPageBytes, kPageBytes).copy_from(part);
  }
  co_return read;
}

// What has been set since is newer than what the disk had.
void Sums::take_in(DiskId disk, Range numbers, const Buffer& read) {
  std::map<uint64_t, Page>& pages = of(disk).pages;
  for (auto each = pages.lower_bound(numbers.from); each != pages.lower_bound(numbers.to); ++each) {
    auto& [number, page] = *each;
    page.loading = false;
    if (std::exchange(page.loaded, true)) continue;
    const Buffer bytes = read.slice((number - numbers.from) * kPageBytes, kPageBytes);
    const SumPage stored = decode_sum_page(bytes.bytes(), table_.disk(disk).uuid, number);
    for (size_t i = 0; i < kSumsPerPage; ++i) {
      if (page.sums[i] == kNoSum) page.sums[i] = stored[i];
    }
  }
}

Task<Error> Sums::make_room(DiskId disk) {
  co_await making_room_.acquire(1);
  Error error = Error::none;
  if (!has_room()) error = co_await write_back_all();
  if (failed(error)) error = co_await write_back(disk);  // another disk's trouble is no reason to fail
  making_room_.release(1);
  co_return error;
}

Task<Error> Sums::write_back(std::vector<Home> slots) {
  std::ranges::sort(slots, {}, &Home::slot);
  std::map<DiskId, Ranges> pages;
  const uint64_t blocks = table_.extent_bytes() / table_.geometry().block_bytes();
  for (const Home home : slots) {
    if (exist_on(home.disk)) pages[home.disk].add(pages_of(index_of(home, 0), blocks));
  }
  std::vector<Task<Error>> writes;
  writes.reserve(pages.size());
  for (const auto& [disk, numbers] : pages) writes.push_back(write_pages(disk, numbers));
  return all(std::move(writes));
}

Task<Error> Sums::write_back(DiskId disk) { return write_pages(disk, Ranges(kEverything)); }

Task<Error> Sums::write_back_all(Duration unwritten_for) {
  std::vector<Task<Error>> writes;
  for (const auto& [disk, state] : disks_) {
    if (state.dirty_count > 0 && runtime_.now() - state.dirty_since >= unwritten_for)
      writes.push_back(write_back(disk));
  }
  return all(std::move(writes));
}

// In disk order, and through gaps that are quicker to rewrite than to seek over.
Task<Error> Sums::write_pages(DiskId disk, Ranges numbers) {
  const InFlight::Ticket ticket(runtime_.operations());
  Member& member = members_[disk];
  OfDisk& state = of(disk);
  co_await state.turn.acquire(1);
  const uint64_t gap = member.traits().cached ? 0 : member.bridged_gap_bytes() / kPageBytes;
  std::vector<std::vector<uint64_t>> runs;
  for (const auto& [number, page] : state.pages) {
    if (!page.dirty || !numbers.overlaps({number, number + 1})) continue;
    if (runs.empty() || number > runs.back().back() + 1 + gap ||
        number >= runs.back().front() + kMostPagesInARun)
      runs.emplace_back();
    runs.back().push_back(number);
  }

  Error error = Error::none;
  if (!runs.empty()) {
    const Member::Use use(member);
    for (size_t next = 0; next < runs.size() && !failed(error);) {
      std::vector<Task<Error>> writes;
      while (next < runs.size() && writes.size() < kRunsAtOnce)
        writes.push_back(write_run(disk, runs[next++]));
      error = co_await all(std::move(writes));
    }
    if (!planted(PlantedBug::skip_sum_flush)) co_await member.flush();
    if (numbers.covers(kEverything)) state.dirty_since = runtime_.now();
  }
  state.turn.release(1);
  if (runtime_.failed()) co_return Error::io;
  co_return member.in_service() ? error : Error::none;
}

Task<Error> Sums::write_run(DiskId disk, std::vector<uint64_t> numbers) {
  if (!members_[disk].in_service()) co_return Error::io;
  const Range run{numbers.front(), numbers.back() + 1};
  std::deque<Use> uses;
  for (const uint64_t number : numbers) uses.emplace_back(*this, disk, Range{number, number + 1});
  const auto is_whole = [&](uint64_t number) {
    return std::ranges::count(page(disk, number).sums, kNoSum) == 0;
  };
  Buffer bytes = runtime_.new_buffer(run.length() * kPageBytes);
  if (numbers.size() < run.length() || !std::ranges::all_of(numbers, is_whole)) {
    bytes = co_await read_pages(disk, run, kWriteBack);
    for (const uint64_t number : numbers)
      take_in(disk, {number, number + 1}, bytes.slice((number - run.from) * kPageBytes, kPageBytes));
  }
  if (runtime_.failed() || !members_[disk].in_service()) co_return Error::io;

  for (const uint64_t number : numbers) {
    const Buffer out = bytes.slice((number - run.from) * kPageBytes, kPageBytes);
    Page& written = page(disk, number);
    written.loaded = true;
    if (!out.is_hollow()) encode_sum_page(written.sums, table_.disk(disk).uuid, number, out.bytes());
    set_dirty(disk, number, written, false);
  }
  const Error error = co_await data_.write_sums(disk, run.from * kPageBytes, bytes, kWriteBack);
  for (const uint64_t number : numbers) {
    if (failed(error) && members_[disk].in_service()) set_dirty(disk, number, page(disk, number), true);
  }
  co_return error;
}

void Sums::forget_clean_pages() {
  for (const auto& [disk, number] : std::exchange(idle_, {})) page_count_ -= of(disk).pages.erase(number);
}

// Pages that are in use stay until the disk is back, which waits for their users.
void Sums::forget(DiskId disk) {
  std::map<uint64_t, Page>& pages = of(disk).pages;
  for (auto each = pages.begin(); each != pages.end();) {
    auto& [number, page] = *each;
    set_dirty(disk, number, page, false);
    if (page.users > 0) {
      ++each;
      continue;
    }
    idle_.erase(*page.idle_place);
    --page_count_;
    each = pages.erase(each);
  }
}

}  // namespace lull
