#include "worker.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "decode.hpp"
#include "encode.hpp"

namespace bmdr::detail {
namespace {

constexpr auto kLongestWait = std::chrono::seconds(1);

}  // namespace

Worker::Worker(Mailbox& mailbox, BlockQueue& blocks, const bmdr_settings& settings)
    : mailbox_(mailbox),
      addresses_(parse_addresses(settings.address)),
      timeout_(ticks(settings.timeout_s)),
      retries_(settings.retries),
      max_in_flight_(settings.max_in_flight),
      transport_(addresses_, TlsFiles(settings)),
      reporter_(blocks, transport_, addresses_.size()),
      turn_(addresses_.size() - 1) {}

Worker::~Worker() {
  transport_.stop();
  thread_.join();
}

void Worker::run() {
  std::vector<const Request*> open;
  while (!transport_.is_stopped()) {
    idle_.remove_if([this](const Line& line) { return !transport_.is_current(*line.stream); });
    for (auto flight = flights_.begin(); flight != flights_.end();) {
      flight = advance(*flight) ? (land(*flight), flights_.erase(flight)) : std::next(flight);
    }
    open.clear();
    auto until = std::min(Clock::now() + kLongestWait, reporter_.advance());
    for (const Flight& flight : flights_) {
      open.push_back(flight.request.get());
      until = std::min({until, deadline(flight), flight.line.stream ? until : flight.resume});
    }
    if (auto request = open.size() < max_in_flight_ ? mailbox_.take(open) : nullptr) {
      flights_.push_back({std::move(request), Attempts(addresses_, retries_)});
    } else {
      transport_.wait(until);
    }
  }
}

bool Worker::advance(Flight& flight) try {
  if (flight.line.stream) {
    if (const auto reply = Transport::poll(*flight.line.stream)) return received(flight, *reply);
    if (Clock::now() < deadline(flight)) return false;
    return received(flight, {BMDR_DEADLINE_EXCEEDED, "no answer on the stream in time"});
  }
  if (Clock::now() < std::min(flight.resume, deadline(flight))) return false;
  // A newer question inherits the tries, so that an outage is reported however often they come.
  if (flight.outcome) mailbox_.renew(flight.request);
  if (!flight.request) return true;
  if (Clock::now() < deadline(flight)) {
    send(flight);
    return false;
  }
  const char* message = "the deadline passed while it waited its turn";
  if (!flight.outcome || flight.outcome->last_tag != flight.request->tag) {
    flight.outcome =
        std::make_unique<Outcome>(failure(*flight.request, BMDR_DEADLINE_EXCEEDED, message));
  }
  return true;
} catch (const std::exception& error) {
  flight.line = {};  // Or the next question might get this one's answer.
  flight.outcome.reset();
  mailbox_.finish(*flight.request, failure(*flight.request, BMDR_INTERNAL, error.what()));
  return true;
}

void Worker::send(Flight& flight) {
  const Request& request = *flight.request;
  flight.line = line_for(flight);
  flight.sent = Clock::now();
  flight.waits_for_room = false;
  const double seconds = std::max(Seconds(deadline(flight) - flight.sent).count(), 0.0);
  Transport::send(*flight.line.stream, encode_head(request, seconds), request.h);
}

bool Worker::received(Flight& flight, const Reply& reply) {
  const Request& request = *flight.request;
  Line& line = flight.line;
  if (reply.status != BMDR_OK) {
    line.stream.reset();
    const bool unreachable = reply.status == BMDR_UNAVAILABLE;
    const std::string cause = unreachable ? transport_.unreachable(reply.bytes) : reply.bytes;
    flight.outcome = std::make_unique<Outcome>(failure(request, reply.status, cause));
    if (reply.status == BMDR_DEADLINE_EXCEEDED) {
      // A replica is not to blame for a question that came to it with little time left.
      if (flight.sent - request.submitted < timeout_ / 2) transport_.shun(line.replica);
    } else if (flight.reused) {
      return false;  // The server may have ended the stream long ago, so that was no try.
    }
    return tried(flight);
  }
  flight.outcome = std::make_unique<Outcome>(decode_outcome(request, reply.bytes));
  return tried(flight);
}

bool Worker::tried(Flight& flight) {
  Outcome& outcome = *flight.outcome;
  const std::size_t replica = flight.line.replica;
  // gRPC checks the health of servers only behind a name.
  flight.unchecked = !flight.unchecked && !flight.line.stream && !addresses_[replica].one_server &&
                     outcome.last_status == BMDR_UNAVAILABLE;
  if (flight.unchecked) return false;
  flight.failed = replica;
  if (const auto pause = flight.attempts.failed(outcome.last_status, outcome.last_message)) {
    const double jitter = std::uniform_real_distribution(0.8, 1.2)(random_);
    flight.resume = Clock::now() + ticks(*pause * jitter);
    if (flight.resume < deadline(flight)) {
      flight.line.stream.reset();
      return false;
    }
  }
  if (flight.line.stream) idle_.push_back(std::move(flight.line));
  // A server that is full of this client's own questions has room once one of them is answered.
  flight.waits_for_room = outcome.last_status == BMDR_RESOURCE_EXHAUSTED &&
                          mentions(outcome.last_message, "too many") && in_flight_at(replica) > 0;
  flight.resume = Clock::time_point::max();
  flight.attempts.name_old_server(outcome);
  return !flight.waits_for_room;
}

void Worker::land(Flight& flight) {
  if (flight.request && flight.outcome) mailbox_.finish(*flight.request, *flight.outcome);
  for (Flight& other : flights_) {
    if (other.waits_for_room) other.resume = {};
  }
}

// A retry gets a new stream, which gRPC puts on the next of the servers behind a name.
Worker::Line Worker::line_for(Flight& flight) {
  const std::size_t replica = flight.unchecked ? flight.line.replica : replica_for(flight);
  const auto is_there = [replica](const Line& line) { return line.replica == replica; };
  const auto unused = std::find_if(idle_.begin(), idle_.end(), is_there);
  flight.reused = unused != idle_.end() && (!flight.outcome || flight.waits_for_room);
  if (!flight.reused) return {transport_.open(replica, flight.unchecked), replica};
  Line line = std::move(*unused);
  idle_.erase(unused);
  return line;
}

// The next that is not shunned: after one that failed, or else of those with the fewest questions.
std::size_t Worker::replica_for(const Flight& flight) {
  const auto burden = [&](std::size_t replica) {
    return std::pair(transport_.is_shunned(replica), flight.failed ? 0 : in_flight_at(replica));
  };
  const std::size_t first = flight.failed.value_or(turn_) + 1;
  std::size_t best = first % addresses_.size();
  for (std::size_t step = 1; step < addresses_.size(); ++step) {
    const std::size_t replica = (first + step) % addresses_.size();
    if (burden(replica) < burden(best)) best = replica;
  }
  if (!flight.failed) turn_ = best;
  return best;
}

std::size_t Worker::in_flight_at(std::size_t replica) const {
  return std::count_if(flights_.begin(), flights_.end(), [replica](const Flight& flight) {
    return flight.line.stream && flight.line.replica == replica;
  });
}

Clock::time_point Worker::deadline(const Flight& flight) const {
  return flight.request->submitted + timeout_;
}

}  // namespace bmdr::detail
