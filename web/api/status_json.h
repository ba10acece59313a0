// The engine's status as the API gives it. replies.json describes every key.
#pragma once

#include "input/json.h"
#include "storage/api/damage.h"
#include "storage/api/status.h"

namespace lull {

Json volume_json(const VolumeStatus& status);
Json policies_json(const VolumeStatus& status);
Json disk_json(const DiskStatus& disk);
Json disks_json(const VolumeStatus& status);
Json status_json(const VolumeStatus& status);
Json energy_json(const VolumeStatus& status);
Json damage_json(const DamageList& damage);
Json plan_json(const PowerPlan& plan);

// `now` is the engine's clock at present, by which its times become dates.
Json job_json(const Job& job, Time now);
Json event_json(const Event& event, Time now);

}  // namespace lull
