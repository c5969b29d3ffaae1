#include "worker.hpp"

#include <exception>

#include "decode.hpp"
#include "encode.hpp"

namespace bmdr::detail {
namespace {

constexpr std::size_t kTriesBehindAName = 3;
constexpr auto kStreamLife = std::chrono::seconds(30);

RetryRules rules_for(const std::vector<Address>& addresses, std::size_t retries) {
  std::size_t servers = 0;
  for (const Address& address : addresses) servers += address.one_server ? 1 : kTriesBehindAName;
  return {addresses.size(), servers, retries};
}

}  // namespace

Worker::Worker(Mailbox& mailbox, const std::vector<Address>& addresses,
               const bmdr_settings& settings)
    : mailbox_(mailbox),
      rules_(rules_for(addresses, settings.retries)),
      timeout_(ticks(settings.timeout_s)),
      transport_(addresses, read_tls(settings)),
      turn_(addresses.size() - 1) {}

Worker::~Worker() {
  transport_.stop();
  thread_.join();
}

void Worker::run() {
  while (!transport_.is_stopped()) {
    auto request = mailbox_.take();
    if (!request) {
      transport_.idle();
      continue;
    }
    Outcome outcome{};
    try {
      outcome = ask(request);
    } catch (const std::exception& error) {
      transport_.close();  // Or the next question might get this one's answer.
      outcome = failure(*request, BMDR_INTERNAL, error.what());
    }
    if (request) mailbox_.finish(*request, outcome);
  }
}

Outcome Worker::ask(std::unique_ptr<Request>& request) {
  Attempts attempts(rules_);
  for (std::optional<std::size_t> failed;; failed = replica_) {
    Outcome outcome = try_once(*request, failed);
    const auto pause = attempts.failed(outcome.last_status, outcome.last_message);
    if (!pause) return outcome;
    const double jitter = std::uniform_real_distribution(0.8, 1.2)(random_);
    const auto resume = Clock::now() + ticks(*pause * jitter);
    if (resume >= request->submitted + timeout_) return outcome;
    transport_.close();
    transport_.pause(resume);
    // A newer question inherits the tries, so that an outage is reported however often they come.
    mailbox_.renew(request);
    if (!request || transport_.is_stopped()) return outcome;
  }
}

Outcome Worker::try_once(Request& request, std::optional<std::size_t> failed) {
  if (Clock::now() >= request.submitted + timeout_) {
    return failure(request, BMDR_DEADLINE_EXCEEDED, "the deadline passed while it waited its turn");
  }
  if (!request.h) request.h = std::make_shared<std::vector<float>>(channel_from(request.reports));
  const std::string head = encode_head(request);
  // Streams move now and then, so that a replica which is new or back gets its share.
  if (rules_.servers > 1 && Clock::now() - opened_ > kStreamLife) transport_.close();
  if (transport_.is_open()) {
    Outcome outcome = exchange(request, head);
    // The server may have ended the stream long ago, so that does not count as a try.
    if (transport_.is_open() || outcome.last_status == BMDR_DEADLINE_EXCEEDED) return outcome;
  }
  open_stream(failed);
  return exchange(request, head);
}

Outcome Worker::exchange(const Request& request, const std::string& head) {
  // A replica is not to blame for a question that came to it with little time left.
  const bool had_time = Clock::now() - request.submitted < timeout_ / 2;
  const Reply reply = transport_.exchange(head, request.h, request.submitted + timeout_);
  if (reply.status == BMDR_OK) return decode_outcome(request, reply.bytes);
  if (reply.status == BMDR_DEADLINE_EXCEEDED && had_time && !transport_.is_stopped()) {
    transport_.shun(replica_);
  }
  return failure(request, reply.status, reply.bytes);
}

// On the next replica that is not shunned: in the rotation, or after one that failed.
void Worker::open_stream(std::optional<std::size_t> failed) {
  const auto next = [this](std::size_t replica) { return (replica + 1) % rules_.replicas; };
  const std::size_t first = next(failed.value_or(turn_));
  for (replica_ = first; transport_.is_shunned(replica_);) {
    replica_ = next(replica_);
    if (replica_ == first) break;
  }
  if (!failed) turn_ = replica_;
  opened_ = Clock::now();
  transport_.open(replica_);
}

}  // namespace bmdr::detail
