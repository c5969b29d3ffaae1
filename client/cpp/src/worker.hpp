#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "attempts.hpp"
#include "mailbox.hpp"
#include "transport.hpp"

namespace bmdr::detail {

// The thread that puts the mailbox's questions to the replicas, one at a time, by the rules of the
// Python client.
class Worker {
 public:
  Worker(Mailbox& mailbox, const std::vector<Address>& addresses, const bmdr_settings& settings);
  ~Worker();

  void wake() { transport_.wake(); }

 private:
  void run();
  // The request may be swapped for a newer one, or for null. The result is then that one's.
  Outcome ask(std::unique_ptr<Request>& request);
  Outcome try_once(Request& request, std::optional<std::size_t> failed);
  Outcome exchange(const Request& request, const std::string& head);
  void open_stream(std::optional<std::size_t> failed);

  Mailbox& mailbox_;
  const RetryRules rules_;
  const Clock::duration timeout_;
  Transport transport_;
  std::size_t turn_;         // Where the rotation stands.
  std::size_t replica_ = 0;  // The one that the stream is on, or was last.
  Clock::time_point opened_;
  std::minstd_rand random_{std::random_device()()};
  std::thread thread_{&Worker::run, this};
};

}  // namespace bmdr::detail
