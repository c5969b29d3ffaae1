// The messages of bmdr.v1 into answers.
#pragma once

#include <string>
#include <string_view>

#include "bmdr/client.h"
#include "outcome.hpp"
#include "request.hpp"

namespace bmdr::detail {

// From the bytes of a StreamResponse. One that does not fit the request gives a failure.
Outcome decode_outcome(const Request& request, const std::string& response);

Outcome failure(const Request& request, bmdr_status status, std::string_view message) noexcept;

}  // namespace bmdr::detail
