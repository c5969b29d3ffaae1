#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string_view>

#include "bmdr/client.h"

namespace bmdr::detail {

struct RetryRules {
  std::size_t replicas;
  std::size_t servers;  // How many a question should find full before it gives up.
  std::size_t retries;
};

// One question's tries: every replica in turn, a growing pause, and `retries` more rounds.
class Attempts {
 public:
  explicit Attempts(const RetryRules& rules) : rules_(rules) {}

  // The seconds to pause before the next try, without jitter; nothing if it is no use.
  std::optional<double> failed(bmdr_status status, std::string_view message) {
    if (status == BMDR_RESOURCE_EXHAUSTED) {
      const bool too_large_anywhere = message.find("larger than max") != std::string_view::npos;
      if (too_large_anywhere || ++full_ >= rules_.servers) return std::nullopt;
      return 0.0;
    }
    // A server that is shutting down cancels the calls that it has received but not yet started.
    if (status != BMDR_UNAVAILABLE && status != BMDR_CANCELLED) return std::nullopt;
    const std::size_t rounds = ++failures_ / rules_.replicas;
    if (rounds > rules_.retries) return std::nullopt;
    if (failures_ % rules_.replicas != 0) return 0.0;
    return std::min(0.05 * (1U << std::min<std::size_t>(rounds - 1, 5)), 1.0);
  }

 private:
  RetryRules rules_;
  std::size_t failures_ = 0, full_ = 0;
};

}  // namespace bmdr::detail
