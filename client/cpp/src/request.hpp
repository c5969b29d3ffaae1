#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "bmdr/client.h"
#include "clock.hpp"

namespace bmdr::v1 {
class Item;
}

namespace bmdr::detail {

constexpr std::int32_t kNotGiven = -1;

struct Shape {
  std::size_t res = 0, rx = 0, columns = 0;

  std::size_t floats() const { return 2 * res * rx * columns; }
};

// A question that has been checked, and owns all its data.
struct Request {
  bmdr_kind kind = 0;
  std::uint64_t tag = 0;
  Clock::time_point submitted;
  std::vector<std::uint32_t> ids, streams;  // For each user.
  std::vector<bmdr_prb_range> allocations;
  Shape shape;
  std::shared_ptr<const std::vector<float>> h;  // gRPC may hold it for longer than the request.
  std::shared_ptr<const v1::Item> item;         // All but the channel's samples.

  // Set by the mailbox.
  std::size_t place = 0;
  std::uint64_t serial = 0;
};

// Refuses a question whose parts do not fit together. The server judges the values.
std::unique_ptr<Request> make_request(const bmdr_question& question);

}  // namespace bmdr::detail
