#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "bmdr/client.h"
#include "clock.hpp"
#include "fapi.hpp"

namespace bmdr::detail {

struct Draft;

constexpr std::uint32_t kDefaultSymbols = 12;
constexpr std::int32_t kNotGiven = -1;

inline bool has_profile(const bmdr_question& q) { return q.profile && *q.profile; }
inline bool chooses_users(bmdr_kind kind) { return kind >= BMDR_CHOOSE_GROUP; }

// A question that has been checked, and owns all its data.
struct Request {
  bmdr_kind kind = 0;
  std::uint64_t tag = 0;
  Clock::time_point submitted;
  std::vector<std::uint32_t> ids, streams;  // For each user.
  std::vector<bmdr_prb_range> allocations;
  Shape shape;
  std::shared_ptr<const std::vector<float>> h;  // gRPC may hold it for longer than the request.
  std::vector<Report> reports;                  // The worker makes h of these.
  std::shared_ptr<const Draft> draft;           // All but the channel's samples.

  // Set by the mailbox.
  std::size_t place = 0;
  std::uint64_t serial = 0;
};

// Refuses a question whose parts do not fit together. The server judges the values.
std::unique_ptr<Request> make_request(bmdr_question question);

}  // namespace bmdr::detail
