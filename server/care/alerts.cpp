#include "server/care/alerts.h"

#include <unistd.h>

#include <algorithm>
#include <ctime>
#include <nlohmann/json.hpp>

#include "server/care/webhook.h"
#include "server/log.h"
#include "storage/base/refuse.h"
#include "storage/base/text.h"
#include "storage/disk/run_program.h"
#include "web/api/care_json.h"

namespace lull {
namespace {

constexpr Duration kCommandTimeout = std::chrono::seconds(60);
constexpr Duration kFirstAlertPause = std::chrono::seconds(1);
constexpr Duration kLongestAlertPause = std::chrono::minutes(15);

bool is_same_problem(const Problem& one, const Problem& other) {
  return one.kind == other.kind && one.disk == other.disk;
}

std::optional<Problem> first_not_in(const std::vector<Problem>& problems,
                                    const std::vector<Problem>& others) {
  for (const Problem& problem : problems) {
    if (std::ranges::none_of(others, std::bind_front(is_same_problem, problem))) return problem;
  }
  return std::nullopt;
}

std::string alert_text(const std::string& event, const std::string& volume, const Problem& problem) {
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  const bool raised = event == "raised";
  Json json = {
      {"event", event}, {"time", date_json(std::time(nullptr))}, {"host", host.data()}, {"volume", volume}};
  json.update(problem_json(problem));
  if (!raised) json["next_step"] = nullptr;
  json["title"] = printable(fmt::format("lull: {} on {}: {}{}{}{}", volume, host.data(), problem.kind,
                                        problem.disk.empty() ? "" : " ", problem.disk,
                                        event == "cleared" ? " has cleared" : ""));
  json["text"] = raised ? fmt::format("{}\nNext: {}", problem.message, problem.next_step)
                        : (event == "cleared" ? "This has cleared: " : "") + problem.message;
  return to_text(json) + "\n";
}

}  // namespace

Alerts::Alerts(Host& host, const AlertSettings& settings, std::string folder, std::string volume,
               std::map<std::string, std::vector<Problem>>& told, std::function<void()> on_told)
    : host_(host),
      volume_(std::move(volume)),
      told_(told),
      on_told_(std::move(on_told)),
      changed_(host.loop()),
      tasks_(host.loop()) {
  if (!settings.command.empty()) {
    channels_.push_back({"alerts.command", [this, argv = settings.command, folder](const std::string& alert) {
                           return run_program(argv, folder, kCommandTimeout,
                                              {.input = alert, .cancelled = &stopping_});
                         }});
  }
  if (!settings.url.empty()) channels_.push_back({"alerts.url", std::bind_front(post_json, settings.url)});
  for (const Channel& channel : channels_) keep_telling(channel).detach();
}

void Alerts::report(std::vector<Problem> problems) {
  problems_ = std::move(problems);
  changed_.notify();
}

Task<std::vector<std::string>> Alerts::send_test() {
  const InFlight::Ticket ticket(tasks_);
  if (channels_.empty())
    refuse_conflict("the config has neither alerts.command nor alerts.url; set one, and restart the server");
  const Problem test{.kind = "test", .message = "This is a test. Alerts about this volume will arrive here."};
  std::vector<std::string> reached;
  std::string failures;
  for (const Channel& channel : channels_) {
    const std::string failure = co_await send(channel, "test", test);
    if (!failure.empty())
      failures += fmt::format("{}{}: {}", failures.empty() ? "" : "; ", channel.key, failure);
    reached.push_back(channel.key);
  }
  if (!failures.empty()) refuse_as(Refusal::Kind::unavailable, "the test alert did not arrive. {}", failures);
  co_return reached;
}

Task<> Alerts::stop() {
  stopping_ = true;
  changed_.notify();
  co_await tasks_.wait_for_all();
}

Task<> Alerts::keep_telling(const Channel& channel) {
  const InFlight::Ticket ticket(tasks_);
  std::vector<Problem>& told = told_[channel.key];
  for (Duration pause = kFirstAlertPause; !stopping_;) {
    const std::optional<Problem> raised = problems_ ? first_not_in(*problems_, told) : std::nullopt;
    const std::optional<Problem> cleared = problems_ ? first_not_in(told, *problems_) : std::nullopt;
    if (!raised && !cleared) {
      co_await changed_.wait();
      continue;
    }
    const Problem& problem = raised ? *raised : *cleared;
    const char* event = raised ? "raised" : "cleared";
    const std::string failure = co_await send(channel, event, problem);
    if (failure.empty()) {
      std::erase_if(told, std::bind_front(is_same_problem, problem));
      if (raised) told.push_back(problem);
      on_told_();
      pause = kFirstAlertPause;
      continue;
    }
    if (pause == kFirstAlertPause && !stopping_)
      log_warning(fmt::format("an alert did not reach {}, and will be sent again: {}", channel.key, failure));
    const Time retry = host_.loop().now() + pause;
    while (!stopping_ && host_.loop().now() < retry) co_await changed_.wait_until(retry);
    pause = std::min(2 * pause, kLongestAlertPause);
  }
}

Task<std::string> Alerts::send(const Channel& channel, const char* event, Problem problem) {
  std::string failure;
  const std::function<void()> work = [&] { failure = channel.send(alert_text(event, volume_, problem)); };
  co_await host_.run_blocking(work);
  co_return failure;
}

}  // namespace lull
