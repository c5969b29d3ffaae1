#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#include "bmdr/client.h"
#include "clock.hpp"
#include "fapi.hpp"
#include "releases.hpp"

namespace bmdr::detail {

struct Draft;

constexpr std::uint32_t kDefaultSymbols = 12, kDefaultSpacingKhz = 30;
constexpr std::int32_t kNotGiven = -1;

inline bool has_profile(const bmdr_question& q) { return q.profile && *q.profile; }
// What has its default value stays off the wire, so that a server from before it can answer.
inline bool has_decoder(const bmdr_question& q) {
  return q.decoder && *q.decoder &&
         (has_profile(q) || std::strcmp(q.decoder, "sum-product-20") != 0);
}
inline bool has_spacing(const bmdr_question& q) {
  return q.spacing_khz != 0 && (has_profile(q) || q.spacing_khz != kDefaultSpacingKhz);
}
inline bool has_retransmissions(const bmdr_question& q) {
  return q.retransmissions != kNotGiven && (has_profile(q) || q.retransmissions != 0);
}
template <typename List>
bool differs(const List& each) {
  const auto* end = each.values + each.count;
  return std::adjacent_find(each.values, end, std::not_equal_to()) != end;
}
inline bool chooses_users(bmdr_kind kind) { return kind >= BMDR_CHOOSE_GROUP; }

// A question that has been checked, and owns all its data.
struct Request {
  bmdr_kind kind = 0;
  std::uint64_t tag = 0;
  Clock::time_point submitted;
  std::vector<std::uint32_t> ids, streams;  // For each user.
  std::vector<bmdr_prb_range> allocations;
  std::vector<Need> needs;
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

// For when an answer does not show its server's release. This one's does.
std::unique_ptr<Request> make_probe();

}  // namespace bmdr::detail
