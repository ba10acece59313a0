#include "server/nbd/connection.h"

#include "storage/base/try_allocate.h"

namespace lull::nbd {
namespace {

using namespace std::chrono_literals;

// Enough that large replies share a system call, and little enough that others wait only a few milliseconds.
constexpr uint64_t kTurnBytes = 4 * kMiB;

// The volume works on all of a request at once, so it gets none longer than a compact header can ask for.
constexpr uint64_t kStepBytes = 4 * kGiB;

// No client gives up on a connection faster than this.
constexpr Duration kClientPatience = 1s;

constexpr Duration kStopTick = 20ms;
constexpr Duration kStopReceivingWithin = 1s;
constexpr Duration kStopSendingWithin = 2s;  // of the last request's end

}  // namespace

Connection::Connection(const Service& service, std::unique_ptr<Transport> transport, ClientId id,
                       std::string name)
    : service_(service),
      loop_(service.host.loop()),
      id_(id),
      name_(std::move(name)),
      link_(service.host, std::move(transport)),
      account_(service.budget, link_),
      inbox_(link_),
      outbox_(service.host, link_, account_),
      timer_(loop_, [this] { on_timer(); }) {}

Task<std::string> Connection::run(std::string refusal) {
  Negotiation negotiation(service_.served, service_.tls, std::move(refusal));
  timer_.set(loop_.now() + service_.handshake_timeout);
  transmitting_ = co_await negotiate(negotiation);
  timer_.cancel();
  if (transmitting_) {
    terms_ = negotiation.terms();
    service_.served.attach(id_, name_);
    co_await transmit();
    link_.stop_receiving();
    while (account_.requests() > 0) co_await link_.changed().wait();
    service_.served.detach(id_);
  }
  link_.close(transmitting_ ? "" : negotiation.problem());
  co_await outbox_.emptied();
  co_return link_.problem();
}

Task<bool> Connection::negotiate(Negotiation& negotiation) {
  outbox_.push(raw_message(Negotiation::greeting()));
  const bool arrived = co_await inbox_.fill(kClientFlagsBytes);
  if (!arrived) co_return false;
  if (!negotiation.accept_client_flags(Fields(inbox_.take(kClientFlagsBytes)).number<uint32_t>())) {
    link_.close("it does not speak NBD, or set unknown handshake flags");
  }
  while (link_.is_receiving()) {
    const Answer::Then then = co_await answer_option(negotiation);
    if (then == Answer::Then::close) break;
    if (then == Answer::Then::transmit) co_return link_.is_receiving();
    if (then == Answer::Then::start_tls && link_.is_open()) {
      if (inbox_.size() == 0) {
        link_.wrap(service_.start_tls);
      } else {
        link_.close("it sent more in the clear after asking for TLS");
      }
    }
  }
  co_return false;
}

Task<Answer::Then> Connection::answer_option(Negotiation& negotiation) {
  const bool arrived = co_await inbox_.fill(kOptionHeaderBytes);
  if (!arrived) co_return Answer::Then::close;
  Fields header(inbox_.take(kOptionHeaderBytes));
  if (header.number<uint64_t>() != kOptionMagic) {
    link_.close("an option lacks its magic number");
    co_return Answer::Then::close;
  }
  const auto option = header.number<Option>();
  const auto length = header.number<uint32_t>();
  const bool oversized = length > kMaxOptionBytes;
  if (!oversized) {
    const bool has_data = co_await inbox_.fill(length);
    if (!has_data) co_return Answer::Then::close;
  }
  const Answer answer =
      oversized ? negotiation.answer_oversized(option) : negotiation.answer(option, inbox_.take(length));
  outbox_.push(raw_message(answer.bytes));
  co_await outbox_.emptied();
  if (oversized && answer.then == Answer::Then::next_option) co_await inbox_.skip(length);
  co_return answer.then;
}

Task<> Connection::transmit() {
  const size_t header_bytes = terms_.request_header_bytes();
  while (link_.is_receiving()) {
    if (inbox_.size() < header_bytes) {
      idle_since_ = loop_.now();
      const bool arrived = co_await inbox_.fill(header_bytes);
      if (!arrived) break;
      idle_since_ = kNever;
    }
    const std::optional<Command> command = parse_command(inbox_.take(header_bytes));
    if (!command) link_.stop_receiving("a request lacks its magic number");
    if (!command || command->type == Command::Type::disconnect) break;
    if (terms_.extended_headers && payload_bytes(*command, terms_) > kMaxPayloadBytes) {
      link_.stop_receiving("it announced a payload of over 64 MiB");
      break;
    }

    const std::optional<Failure> failure = check_command(*command, terms_, service_.served);
    const size_t data_bytes = !failure && command->moves_data() ? command->length : 0;
    const uint64_t charge = Budget::charge_for(data_bytes);
    const Time since = loop_.now();
    if (turn_bytes_ >= kTurnBytes || !account_.try_take(charge)) {
      const bool admitted = co_await wait_for_room(charge);
      if (!admitted) break;
    }
    turn_bytes_ += charge;

    if (failure) {
      co_await refuse(*command, *failure, charge);
      continue;
    }
    Buffer data = data_bytes > 0 ? try_allocate(data_bytes) : Buffer();
    if (data_bytes > 0 && data.is_hollow()) {
      co_await refuse(*command, {Errno::no_memory, "the server is out of memory"}, charge);
      continue;
    }
    if (command->type == Command::Type::write) {
      const bool arrived = co_await inbox_.read(data);
      if (!arrived || was_abandoned(since)) {
        link_.stop_receiving("it ended in the middle of a write");
        account_.give_back(charge);
        break;
      }
    }
    execute(*command, std::move(data), charge).detach();
  }
}

// Waiting until the socket can be written also holds back a client that does not read its replies.
Task<bool> Connection::wait_for_room(uint64_t charge) {
  const Time since = loop_.now();
  if (turn_bytes_ >= kTurnBytes) {
    turn_bytes_ = 0;
    co_await link_.writable();
  }
  const bool taken = co_await account_.take(charge);
  if (!taken) co_return false;
  if (!was_abandoned(since)) co_return true;
  account_.give_back(charge);
  co_return false;
}

// While a request was held up, the client may have given up and sent newer data on another connection.
// The writes that it left on this one must not land on top of that.
bool Connection::was_abandoned(Time held_since) {
  if (loop_.now() - held_since < kClientPatience || !link_.hung_up()) return false;
  link_.stop_receiving("it hung up while its requests were held up, so they were dropped");
  return true;
}

// Clients expect no reply before they have sent the payload, but one past the limit is not waited for.
Task<> Connection::refuse(Command command, Failure failure, uint64_t charge) {
  const uint64_t bytes = payload_bytes(command, terms_);
  if (bytes <= kMaxPayloadBytes) co_await inbox_.skip(bytes);
  outbox_.push(failure_reply(command, terms_, failure), charge);
  if (bytes > kMaxPayloadBytes) co_await inbox_.skip(bytes);
}

Task<> Connection::execute(Command command, Buffer data, uint64_t charge) {
  if (command.type == Command::Type::block_status) {
    outbox_.push(block_status_reply(command, terms_, service_.served), charge);
    co_return;
  }
  Request request = to_request(command, id_, std::move(data));
  std::optional<Error> error = Error::none;
  ++executing_;
  if (request.length > kStepBytes) {
    error = co_await perform_in_steps(request);
  } else if (request.length > 0 || request.kind == Request::Kind::flush) {
    error = co_await service_.served.perform(request);
  }
  --executing_;
  if (error) {
    outbox_.push(outcome_reply(command, terms_, *error, std::move(request.data)), charge);
  } else {
    account_.give_back(charge);
    link_.changed().notify();
  }
}

// Gives no value if it was dropped part of the way, since the client has gone or the server is stopping.
Task<std::optional<Error>> Connection::perform_in_steps(Request whole) {
  const Time since = loop_.now();
  const uint64_t end = whole.offset.bytes + whole.length;
  for (Request step = whole;; step.offset = step.offset + step.length) {
    step.length = std::min(end, round_up(step.offset.bytes + 1, kStepBytes)) - step.offset.bytes;
    const bool is_last = step.offset.bytes + step.length == end;
    step.fua = whole.fua && is_last;  // its flush covers the earlier steps
    const Error error = co_await service_.served.perform(step);
    if (failed(error) || is_last) co_return error;
    co_await link_.writable();  // other connections have their turn
    if (!link_.is_open() || was_abandoned(since) || stopped_at_ <= loop_.now() - kStopReceivingWithin)
      co_return std::nullopt;
  }
}

// No request is answered with ESHUTDOWN: a client that reconnects would take that for an error, whereas
// it sends again what got no answer.
void Connection::stop() {
  if (!transmitting_) {
    link_.close();
    return;
  }
  stopped_at_ = loop_.now();
  close_at_ = stopped_at_ + kStopSendingWithin;
  timer_.set(stopped_at_ + kStopTick);
}

void Connection::on_timer() {
  if (!transmitting_) {
    link_.close("its handshake took too long");
    return;
  }
  const Time now = loop_.now();
  if (idle_since_ <= now - kStopTick || now - stopped_at_ >= kStopReceivingWithin) link_.stop_receiving();
  if (executing_ > 0) close_at_ = now + kStopSendingWithin;
  if (now >= close_at_) link_.close("it did not take its last replies");
  timer_.set(now + kStopTick);
}

}  // namespace lull::nbd
