// Another NBD server's export as a disk. Engine thread only.
//
// A lost link counts as a power cut. If every write had been flushed, nothing is lost, and the next
// operation connects again. Otherwise the disk fails every operation from then on, and must be opened anew.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "storage/disk/disk.h"
#include "storage/disk/host.h"

namespace lull {

class RemoteDisk;
class RemoteLink;

bool is_nbd_uri(std::string_view path);

struct RemoteOptions {
  bool read_only = false;
  Duration timeout = std::chrono::seconds(90);        // of one command
  Duration reconnect_for = std::chrono::seconds(20);  // how long operations wait for a server to come back
};

// The host outlives the opener and its disks.
class RemoteOpener {
 public:
  RemoteOpener(Host& host, std::function<void(const std::string&)> warn)
      : host_(host), warn_(std::move(warn)) {}

  // The disk takes any alignment. A Refusal is `unavailable` if the server does not answer, `bad_input`
  // if the URI or the export will not do, and `conflict` while an earlier disk still has writes out there.
  Task<std::shared_ptr<Disk>> open(std::string uri, RemoteOptions options);
  void abandon_openings();  // those that wait for a first read or flush are refused

  // Whether the server shakes hands, and holds no write of an earlier disk. Sends no command.
  Task<bool> answers(std::string uri);

 private:
  bool has_writes_out(const std::string& uri);

  Host& host_;
  std::function<void(const std::string&)> warn_;
  std::vector<std::weak_ptr<RemoteLink>> opening_;
  std::multimap<std::string, std::weak_ptr<RemoteDisk>> opened_;  // by URI
};

}  // namespace lull
