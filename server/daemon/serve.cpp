// `lull serve`: opens the volume, starts the services around it, and stops them in reverse order.
#include <fmt/format.h>

#include "policies/registry.h"
#include "server/care/care.h"
#include "server/config/advice.h"
#include "server/daemon.h"
#include "server/daemon/attach_lines.h"
#include "server/daemon/disk_finder.h"
#include "server/daemon/disk_retry.h"
#include "server/daemon/energy_file.h"
#include "server/daemon/fitness.h"
#include "server/daemon/late_disks.h"
#include "server/daemon/own_disks.h"
#include "server/daemon/process.h"
#include "server/daemon/recorder.h"
#include "server/daemon/reloader.h"
#include "server/log.h"
#include "server/nbd/description.h"
#include "server/nbd/server.h"
#include "server/reactor.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "web/admin_server.h"

namespace lull {
namespace {

class VolumeExport final : public nbd::Export {
 public:
  VolumeExport(Volume& volume, std::optional<Recorder>& recorder)
      : volume_(volume),
        recorder_(recorder),
        description_(nbd::describe_volume(volume.uuid(), volume.was_clean())) {}

  const std::string& name() const override { return volume_.name(); }
  std::string description() const override { return to_text(description_); }
  uint64_t size_bytes() const override { return volume_.size_bytes(); }
  bool read_only() const override { return volume_.read_only(); }

  Task<Error> perform(Request& request) override {
    if (recorder_) recorder_->add(request);
    return volume_.perform(request);
  }
  std::vector<Allocation> allocation(VolumeOffset offset, uint64_t length, size_t max_runs) const override {
    return volume_.allocation(offset, length, max_runs);
  }

  void attach(ClientId client, const std::string& name) override {
    volume_.name_client(client, name);
    clients_[client] = {name, system_date()};
  }
  void detach(ClientId client) override {
    volume_.name_client(client, "");
    clients_.erase(client);
  }

  std::vector<AttachedClient> clients() const {
    std::vector<AttachedClient> list;
    list.reserve(clients_.size());
    for (const auto& each : clients_) list.push_back(each.second);
    return list;
  }

 private:
  Volume& volume_;
  std::optional<Recorder>& recorder_;
  nbd::Description description_;
  std::map<ClientId, AttachedClient> clients_;
};

class Daemon {
 public:
  Daemon(Reactor& reactor, const ChangedConfig& config, const ServeOptions& options)
      : reactor_(reactor),
        config_(config),
        options_(options),
        stop_signal_(reactor),
        reloader_(reactor, config),
        finder_(reactor, config, DiskFinder::Access::exclusive),
        joining_(reactor.loop()) {}

  Task<> run() {
    if (config_.nbd.tls) tls_.emplace(*config_.nbd.tls);
    std::vector<FoundDisk> disks = co_await finder_.find_all();
    co_await await_late_disks(reactor_.loop(), config_, finder_, stop_signal_, disks);
    if (stop_signal_.received()) {
      log_info("stopped before the volume was opened");
      co_return;
    }
    disks = co_await own_disks(config_, std::move(disks));
    co_await open_volume(std::move(disks));
    std::exception_ptr refused;
    try {
      start_services();
      announce();
      co_await stop_signal_.wait();
      notify_service_manager("STOPPING=1");
    } catch (const std::exception&) {
      refused = std::current_exception();
    }
    co_await stop_serving();
    // One that waits for a dead drive or a hung file must not delay the close.
    Task<> helpers = stop_helpers();
    co_await joining_.wait_for_all();
    const Error error = co_await volume_->close();
    co_await helpers;
    if (changes_) co_await changes_->flush();
    if (refused) std::rethrow_exception(refused);
    if (failed(error)) {
      refuse_as(Refusal::Kind::unavailable,
                "the volume did not stop cleanly ({}); `lull check` says what state it is in",
                describe(error));
    }
    log_info("stopped");
  }

 private:
  Task<> open_volume(std::vector<FoundDisk> disks) {
    Environment environment = finder_.environment();
    environment.on_event = [this, log = environment.on_event](const Event& event) {
      log(event);
      if (retry_ && event.level != Event::Level::info) retry_->look_soon();
      if (care_) care_->note(event);
    };
    volume_ = co_await Volume::open(environment, config_.volume, std::move(disks));
    admin_.emplace(*volume_);
    export_.emplace(*volume_, recorder_);
  }

  void start_services() {
    energy_.emplace(reactor_, *admin_, energy_file_of(config_.file));
    changes_.emplace(reactor_, config_, volume_->uuid());
    CareOptions care{.settings = config_.care, .volume_uuid = volume_->uuid(), .config_file = config_.file};
    care.settings.salvaging = config_.volume.salvage;
    care_.emplace(reactor_, *admin_, care);
    if (!config_.volume.salvage) retry_.emplace(reactor_.loop(), *admin_, finder_);
    if (!options_.record.empty()) recorder_.emplace(reactor_, options_.record);
    nbd_.emplace(reactor_, *export_, config_.nbd, tls_);
    web_.emplace(config_.admin,
                 EngineLink{
                     .registry = &builtin_policies(),
                     .post = [this](std::function<void(Admin&)> command) { post(std::move(command)); },
                     .open_disk = [this](JoiningDisk disk) { return open_joining(std::move(disk)); },
                     .dropped_log_lines = dropped_log_lines,
                     .care = &*care_,
                     .clients = [this] { return export_->clients(); },
                     .save_disks = [this] { return changes_->save_disks(admin_->status()); },
                     .save_policies = [this] { return changes_->save_policies(admin_->status()); },
                 });
    reloader_.start(*nbd_, *web_);
  }

  Task<> stop_serving() {
    stopping_ = true;
    co_await reloader_.stop();
    web_.reset();
    if (nbd_) co_await nbd_->stop();
  }

  Task<> stop_helpers() {
    std::vector<Task<>> stops;
    if (retry_) stops.push_back(retry_->stop());
    if (recorder_) stops.push_back(recorder_->stop());
    if (energy_) stops.push_back(energy_->stop());
    if (care_) stops.push_back(care_->stop());
    for (Task<>& stop : stops) co_await stop;
  }

  void announce() {
    NbdConfig nbd = config_.nbd;
    nbd.listen = nbd_->address();
    if (!is_loopback(nbd.listen) && nbd.allow.empty() &&
        (!nbd.tls || !nbd.tls->required || nbd.tls->client_ca_file.empty())) {
      log_warning(fmt::format(
          "anyone who can reach {} can use the volume; set nbd.allow, or nbd.tls with client certificates",
          to_string(nbd.listen)));
    }
    if (const std::string warning = warning_of_open_api(config_.admin); !warning.empty())
      log_warning(warning);
    const VolumeStatus status = admin_->status();
    print_without_waiting(fmt::format(
        "Serving \"{}\" ({}, {}, {}) on {}. Attach it with any of:\n{}Dashboard: {}\n", status.name,
        format_bytes(status.size_bytes), status.layout.name, name_of(status.state), to_string(nbd.listen),
        attach_lines(nbd, status.name, volume_->read_only()), web_->url()));
    notify_service_manager("READY=1");
  }

  // Any thread.
  void post(std::function<void(Admin&)> command) {
    reactor_.post([this, command = std::move(command)] {
      if (!stopping_) command(*admin_);
    });
  }

  Task<OpenedDisk> open_joining(JoiningDisk joining) {
    const InFlight::Ticket ticket(joining_);
    const std::function<void()> complete = [&, changes = changes_->changes()] {
      joining = complete_joining_disk(config_, changes, joining);
    };
    co_await reactor_.run_blocking(complete);
    const DiskConfig disk = read_joining_disk(config_, joining);
    OpenedDisk opened;
    opened.on_joined = [this, joined = Changes::Joined{disk.settings.name, disk.settings.path, joining}] {
      changes_->note_joined(joined);
    };
    if (retry_) {
      opened.claim = co_await retry_->stand_aside(disk.settings.path);
      const std::optional<uint64_t> job = retry_->forgive(joining.replaces);
      if (disk.settings.path == joining.current_path) opened.returned = job;
      if (opened.returned) co_return opened;
    }
    const VolumeStatus status = admin_->status();
    const std::function<void()> prepare = [&] {
      opened.warnings = judge_joining_disk(status, disk.settings, joining.replaces);
      for (const std::string& warning : opened.warnings) log_warning(warning);
      opened.made = make_missing_file(disk);
      const std::string& path = disk.settings.path;
      if (path != joining.current_path && can_make_file(path))
        refuse_as(Refusal::Kind::not_found, "{} does not exist; to have a file made, give a size (--size)",
                  path);
    };
    co_await reactor_.run_blocking(prepare);
    opened.found = co_await finder_.open(disk, joining.current_path);
    if (stopping_) refuse_as(Refusal::Kind::unavailable, "the server is stopping");
    co_return opened;
  }

  Reactor& reactor_;
  const ChangedConfig& config_;
  const ServeOptions& options_;
  StopSignal stop_signal_;
  Reloader reloader_;
  std::optional<nbd::TlsContext> tls_;
  DiskFinder finder_;
  InFlight joining_;
  bool stopping_ = false;

  std::unique_ptr<Volume> volume_;
  std::optional<Admin> admin_;
  std::optional<VolumeExport> export_;
  std::optional<EnergyFile> energy_;
  std::optional<SavedChanges> changes_;
  std::optional<Care> care_;
  std::optional<DiskRetry> retry_;
  std::optional<Recorder> recorder_;
  std::optional<nbd::Server> nbd_;
  std::optional<AdminServer> web_;
};

}  // namespace

void serve(const Config& config, const ServeOptions& options) {
  prepare_process();
  const BackgroundLog log;
  Reactor reactor;
  const ChangedConfig changed(config);
  Daemon daemon(reactor, changed, options);
  reactor.run(daemon.run());
}

}  // namespace lull
