#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "bmdr/client.h"
#include "clock.hpp"
#include "outcome.hpp"
#include "published.hpp"

namespace bmdr::detail {

// A place for each key's newest answer. Any thread may look up at any time; the other calls must
// not overlap one another.
class Answers {
 public:
  explicit Answers(std::size_t places) : owners_(places), records_(places), further_(places) {}

  std::optional<std::size_t> find(std::uint64_t key) const noexcept;
  // Nothing if every place is taken.
  std::optional<std::size_t> claim(std::uint64_t key) noexcept;
  void release(std::size_t place) noexcept;
  // Before an outcome with further allocations is published there.
  void widen(std::size_t place);
  // Of a failure it takes only the last_* fields, which leaves the last good answer.
  void publish(std::size_t place, const Outcome& outcome, Clock::time_point submitted) noexcept;

  bmdr_freshness look_up(std::uint64_t key, std::uint32_t allocation, double max_age_s,
                         bmdr_answer& answer) const noexcept;

 private:
  struct Owner {
    std::atomic<bool> present{false};
    std::atomic<std::uint64_t> key{0};
  };
  struct Record {
    std::uint64_t key;
    Clock::rep submitted;
    bmdr_answer answer;
  };

  std::vector<Owner> owners_;  // Apart from the records, so that a search touches little memory.
  std::vector<Published<Record>> records_;
  // A reader follows one only once a record says that it has further allocations.
  std::vector<std::unique_ptr<std::array<Published<Record>, BMDR_MAX_ALLOCATIONS - 1>>> further_;
};

}  // namespace bmdr::detail
