// Whether a server honoured all the options of a question. A strict one refuses those that it does
// not know. Releases 0.1.0 and 0.3.0 ignore them, so the client works out which of the two
// answered.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bmdr/client.h"

namespace bmdr::detail {

// kUnknown is one of the next two.
enum class Release { kUnknown, k0_1, k0_3, kStrict };

// An option that is given, and the first release to know it.
struct Need {
  const char* name;
  Release since;
};

// All but those that every release knows.
std::vector<Need> needs_of(const bmdr_question& question);

// Whether it takes the probe to tell if a reply of this status is to the question that was asked.
bool is_in_doubt(const std::vector<Need>& needs, Release release, bmdr_status status);

// What the server would have said instead, had it been strict.
std::optional<std::string> too_old(const std::vector<Need>& needs, Release release,
                                   bmdr_status status);

}  // namespace bmdr::detail
