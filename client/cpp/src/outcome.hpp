#pragma once

#include <vector>

#include "bmdr/client.h"

namespace bmdr::detail {

// A question's answer, or why there is none. Of many allocations, it is itself the first's.
struct Outcome : bmdr_answer {
  std::vector<bmdr_answer> further;
};

}  // namespace bmdr::detail
