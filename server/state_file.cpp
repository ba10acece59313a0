#include "server/state_file.h"

#include <fcntl.h>
#include <fmt/format.h>

#include <cstdlib>

#include "input/text.h"
#include "server/log.h"
#include "storage/disk/descriptor.h"

namespace lull {
namespace {

namespace fs = std::filesystem;

// Blocks. Gives errno or zero.
int replace_file(const fs::path& path, const std::string& text) {
  const std::string draft = path.string() + ".new";
  unlink(draft.c_str());
  const Descriptor file(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644));
  if (!file) return errno;
  errno = ENOSPC;  // what a short write means
  if (write(file.get(), text.data(), text.size()) != std::ssize(text) || fdatasync(file.get()) != 0 ||
      rename(draft.c_str(), path.c_str()) != 0)
    return errno;
  const Descriptor folder(open((path.parent_path() / ".").c_str(), O_RDONLY | O_CLOEXEC));
  if (folder) fsync(folder.get());
  return 0;
}

}  // namespace

fs::path state_path(const std::string& config_file, const char* extension) {
  fs::path path(config_file);
  if (path.extension() == ".json") path.replace_extension();
  path += extension;
  const char* variable = std::getenv("STATE_DIRECTORY");
  const std::string folders = variable != nullptr ? variable : "";
  if (!folders.empty()) return folders.substr(0, folders.find(':')) / path.filename();
  const fs::path service_folder = "/var/lib/lull";
  std::error_code ignored;
  const bool is_services = fs::equivalent(path.parent_path() / ".", "/etc/lull", ignored) &&
                           fs::is_directory(service_folder, ignored);
  return is_services ? service_folder / path.filename() : path;
}

std::string read_state(const fs::path& path) {
  if (std::error_code ignored; !fs::is_regular_file(path, ignored)) return "";
  try {
    return read_text_file(path, 256 * kMiB);
  } catch (const Refusal& refusal) {
    log_warning(fmt::format("going on without {}: {}", path.string(), refusal.what()));
    return "";
  }
}

void StateFile::save(std::function<std::string()> render) {
  if (path_.empty()) return;
  due_ = std::move(render);
  if (!writing_) write_while_due().detach();
}

Task<std::string> StateFile::flush() {
  while (writing_) co_await idle_.wait();
  co_return failure_;
}

Task<> StateFile::write_while_due() {
  writing_ = true;
  while (due_) {
    const std::function<std::string()> render = std::exchange(due_, nullptr);
    int problem = 0;
    const std::function<void()> work = [&] { problem = replace_file(path_, render()); };
    co_await host_.run_blocking(work);
    std::string failure;
    if (problem != 0) {
      failure = fmt::format("cannot save {} to {}: {}; set STATE_DIRECTORY to a writable folder", what_,
                            path_.string(), describe_errno(problem));
      if (failure_.empty()) log_warning(failure);
    }
    failure_ = failure;
  }
  writing_ = false;
  idle_.notify();
}

}  // namespace lull
