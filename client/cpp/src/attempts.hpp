#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "bmdr/client.h"
#include "connection.hpp"
#include "text.hpp"

namespace bmdr::detail {

inline bool mentions(std::string_view message, std::string_view words) {
  return message.find(words) != std::string_view::npos;
}

// One question's tries: every replica in turn, a growing pause, and `retries` more rounds.
class Attempts {
 public:
  Attempts(const std::vector<Address>& replicas, std::size_t retries)
      : replicas_(replicas), retries_(retries) {}

  // The seconds to pause before the next try, without jitter; nothing if it is no use.
  std::optional<double> failed(bmdr_status status, std::string_view message) {
    if (status == BMDR_RESOURCE_EXHAUSTED) {
      const bool too_large_anywhere = mentions(message, "larger than max");
      if (too_large_anywhere || ++full_ >= servers(kFullBehindAName)) return std::nullopt;
      return 0.0;
    }
    if (status == BMDR_UNIMPLEMENTED) {
      old_server_ = message;
      if (++old_ >= servers(kOldBehindAName)) return std::nullopt;
      return 0.0;
    }
    if (!is_outage(status)) return std::nullopt;
    const std::size_t rounds = ++failures_ / replicas_.size();
    if (rounds > retries_) return std::nullopt;
    if (failures_ % replicas_.size() != 0) return 0.0;
    return std::min(0.05 * (1U << std::min<std::size_t>(rounds - 1, 5)), 1.0);
  }

  // If the only servers that answered were too old, that is the cause to give.
  void name_old_server(bmdr_answer& last) const {
    if (old_ > 0 && (is_outage(last.last_status) || last.last_status == BMDR_DEADLINE_EXCEEDED)) {
      last.last_status = BMDR_UNIMPLEMENTED;
      copy_text(old_server_, last.last_message);
    }
  }

 private:
  static constexpr std::size_t kFullBehindAName = 3, kOldBehindAName = 16;

  // A server that is shutting down cancels the calls that it has received but not yet started.
  static bool is_outage(bmdr_status status) {
    return status == BMDR_UNAVAILABLE || status == BMDR_CANCELLED;
  }

  std::size_t servers(std::size_t behind_a_name) const {
    std::size_t count = 0;
    for (const Address& replica : replicas_) count += replica.one_server ? 1 : behind_a_name;
    return count;
  }

  const std::vector<Address>& replicas_;
  std::size_t retries_, failures_ = 0, full_ = 0, old_ = 0;
  std::string old_server_;
};

}  // namespace bmdr::detail
