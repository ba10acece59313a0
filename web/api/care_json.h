// Health, history and clients as the API gives them. replies.json describes every key.
#pragma once

#include "input/json.h"
#include "web/caretaker.h"

namespace lull {

Json date_json(Date date);  // in ISO 8601, or null for never
Json problem_json(const Problem& problem);
Json health_json(const Health& health);
Json history_json(const std::vector<HistoryHour>& hours);
Json clients_json(const std::vector<AttachedClient>& clients);

}  // namespace lull
