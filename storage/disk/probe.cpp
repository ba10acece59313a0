#include "storage/disk/probe.h"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <string_view>

#include "storage/base/refuse.h"
#include "storage/disk/descriptor.h"

namespace lull {
namespace {

// Signatures lie this near to an end of the disk. The furthest is LUKS's spare header, at 4 MiB.
constexpr uint64_t kEndBytes = 5 * kMiB;

[[noreturn]] void refuse(std::string_view reason) {
  refuse_as(Refusal::Kind::unavailable, "cannot tell what the disk holds: {}", reason);
}

std::string value_of(blkid_probe probe, const char* name) {
  const char* value = nullptr;
  return blkid_probe_lookup_value(probe, name, &value, nullptr) == 0 ? value : "";
}

std::string in_words(const std::string& type, const std::string& usage) {
  if (type == "LVM2_member") return "an LVM physical volume";
  if (type == "swap") return "swap space";
  if (usage == "raid") return fmt::format("a RAID member ({})", type);
  if (usage == "crypto") return fmt::format("an encrypted volume ({})", type);
  if (usage == "filesystem") return fmt::format("a file system ({})", type);
  return fmt::format("data ({})", type);
}

// A protective MBR by itself is what is left of a GPT, so nothing tells what that listed.
bool lists_no_partition(blkid_probe probe, const std::string& table_type) {
  if (table_type == "PMBR") return false;
  blkid_partlist partitions = blkid_probe_get_partitions(probe);
  return partitions != nullptr && blkid_partlist_numof_partitions(partitions) == 0;
}

std::optional<std::string> probe_signatures(int fd, std::optional<unsigned> sector_bytes) {
  const std::unique_ptr<blkid_struct_probe, void (*)(blkid_probe)> owner(blkid_new_probe(), blkid_free_probe);
  blkid_probe probe = owner.get();
  if (probe == nullptr || blkid_probe_set_device(probe, fd, 0, 0) != 0) refuse(describe_errno(errno));
  if (sector_bytes) blkid_probe_set_sectorsize(probe, *sector_bytes);
  // A damaged superblock still marks data that someone may want back.
  blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE | BLKID_SUBLKS_BADCSUM);
  blkid_probe_enable_partitions(probe, 1);

  // Unlike the "safe" probe, this one does not give up on a disk with several signatures.
  const int result = blkid_do_fullprobe(probe);
  if (result < 0) refuse(describe_errno(errno));
  if (result > 0) return std::nullopt;
  if (const std::string type = value_of(probe, "TYPE"); !type.empty())
    return in_words(type, value_of(probe, "USAGE"));
  const std::string table_type = value_of(probe, "PTTYPE");
  return fmt::format("{} ({})",
                     lists_no_partition(probe, table_type) ? "an empty partition table" : "a partition table",
                     table_type);
}

}  // namespace

std::optional<std::string> probe_contents(int fd) {
  // libblkid's reads are not aligned, so it needs a descriptor without O_DIRECT.
  const Descriptor plain(::open(fmt::format("/proc/self/fd/{}", fd).c_str(), O_RDONLY | O_CLOEXEC));
  if (plain.get() < 0) refuse(describe_errno(errno));
  if (::lseek(plain.get(), 0, SEEK_END) == 0) return std::nullopt;
  return probe_signatures(plain.get(), std::nullopt);
}

Task<std::optional<std::string>> probe_contents(Disk& disk) {
  const DiskTraits traits = disk.traits();
  if (traits.size_bytes == 0) co_return std::nullopt;
  const Descriptor image(::memfd_create("lull-probe", MFD_CLOEXEC));
  if (image.get() < 0 || ::ftruncate(image.get(), static_cast<off_t>(traits.size_bytes)) != 0)
    refuse(describe_errno(errno));

  DiskOp op;
  op.length = std::min(kEndBytes, traits.size_bytes);
  op.data.push_back(Buffer::allocate(op.length));
  const std::byte* bytes = op.data[0].data();
  for (int end = 0; end < 2; ++end) {
    op.offset.bytes = end == 0 ? traits.size_bytes - op.length : 0;
    const Error error = co_await disk.perform(op);
    if (failed(error)) refuse(describe(error));
    if (::pwrite(image.get(), bytes, op.length, static_cast<off_t>(op.offset.bytes)) < 0)
      refuse(describe_errno(errno));
  }

  auto contents = probe_signatures(image.get(), traits.sector_bytes);
  // libblkid believes in NTFS only on seeing its file table, which may lie anywhere.
  constexpr std::string_view kNtfs = "NTFS    ";
  if (!contents && op.length >= kPageBytes && std::memcmp(bytes + 3, kNtfs.data(), kNtfs.size()) == 0)
    contents = in_words("ntfs", "filesystem");
  co_return contents;
}

}  // namespace lull
