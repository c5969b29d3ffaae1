// Outer-loop link adaptation, by the rules of Python's OuterLoop.
#include <algorithm>
#include <cmath>

#include "bmdr/client.h"
#include "boundary.hpp"

using namespace bmdr::detail;

namespace {

constexpr double kLimitDb = 20;
constexpr std::uint32_t kHighestIndex = 31;

void update(const bmdr_outer_loop& loop, std::int32_t mcs, bool ack, double& offset_db) {
  if (!(loop.target_bler > 0 && loop.target_bler < 1)) {
    refuse("target_bler: expected a probability between 0 and 1, got ", loop.target_bler);
  }
  if (!(loop.step_db > 0 && std::isfinite(loop.step_db))) {
    refuse("step_db: expected dB above 0, got ", loop.step_db);
  }
  if (loop.table < 1 || loop.table > 3) refuse("table: expected 1 to 3, got ", loop.table);
  if (loop.max_mcs > kHighestIndex) refuse("max_mcs: expected 0 to 31, got ", loop.max_mcs);
  const std::int32_t top = loop.table == 2 ? 27 : 28;
  if (mcs < BMDR_NO_MCS || mcs > top) refuse("mcs: expected 0 to ", top, ", got ", mcs);
  if (!std::isfinite(offset_db)) refuse("offset_db: is not finite; start it at 0");

  const std::int32_t index = std::max(mcs, 0);
  if (ack ? index >= std::min(top, static_cast<std::int32_t>(loop.max_mcs)) : index == 0) return;
  const double step = loop.step_db * (ack ? loop.target_bler / (1 - loop.target_bler) : -1);
  offset_db = std::clamp(offset_db + step, -kLimitDb, kLimitDb);
}

}  // namespace

void bmdr_outer_loop_init(bmdr_outer_loop* loop, size_t size) {
  initialise(loop, size, {0, 0.1, 0.5, 1, kHighestIndex});
}

bmdr_status bmdr_outer_loop_update(const bmdr_outer_loop* loop, int32_t mcs, bool ack,
                                   double* offset_db) {
  return guarded([&] {
    if (offset_db == nullptr) refuse("offset_db: NULL");
    update(checked("outer_loop", loop), mcs, ack, *offset_db);
  });
}
