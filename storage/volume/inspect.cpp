#include "storage/volume/inspect.h"

#include "storage/volume/report.h"
#include "storage/volume/start.h"

namespace lull {

Task<Inspection> inspect_volume(Environment environment, VolumeSettings settings,
                                std::vector<FoundDisk> disks) {
  Inspection inspection{.created = true};
  environment.on_event = [&inspection](const Event& event) { inspection.findings.push_back(event); };
  try {
    const Recovered recovered = co_await recover(environment, std::move(settings), std::move(disks), false);
    inspection.can_serve = true;
    inspection.clean = recovered.was_in_order;
    inspection.damage = recovered.engine->damage.list();
    inspection.status = report_status(*recovered.engine);
    for (DiskStatus& disk : inspection.status->disks) disk.utilisation = 0;  // it was our own reads
  } catch (const Refusal& refusal) {
    inspection.created = refusal.kind() != Refusal::Kind::not_found;
    inspection.refusal = refusal;
  }
  co_return inspection;
}

}  // namespace lull
