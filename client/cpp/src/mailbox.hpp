#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <vector>

#include "answers.hpp"
#include "bmdr/client.h"
#include "request.hpp"

namespace bmdr::detail {

// Where the scheduler leaves questions and the worker leaves answers.
class Mailbox {
 public:
  Mailbox(std::size_t max_keys, std::size_t max_waiting);

  // A request that supersedes another takes its turn, so that a busy key is not put off for ever.
  void post(std::uint64_t key, std::unique_ptr<Request> request);
  void forget(std::uint64_t key);
  // These two take no lock.
  const Answers& answers() const noexcept { return answers_; }
  std::uint64_t count(bmdr_counter counter) const noexcept;

  // The request whose turn it is, or null. A key waits while one of its requests is `open`.
  std::unique_ptr<Request> take(const std::vector<const Request*>& open = {});
  // Before another try: swaps a request for a newer one of its key, or for null if that is gone.
  void renew(std::unique_ptr<Request>& request);
  void finish(const Request& request, const Outcome& outcome);

 private:
  using Queue = std::vector<std::unique_ptr<Request>>;

  Queue::iterator waiting_at(std::size_t place);
  std::unique_ptr<Request> remove(Queue::iterator position);
  bool is_obsolete(const Request& request) const;

  const std::size_t max_waiting_;
  std::mutex mutex_;
  Answers answers_;
  Queue waiting_;
  std::uint64_t serial_ = 0;
  std::vector<std::uint64_t> settled_;  // For each place: no request up to this may write to it.
  std::array<std::atomic<std::uint64_t>, BMDR_FAILED + 1> counts_{};
};

}  // namespace bmdr::detail
