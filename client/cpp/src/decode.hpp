// The messages of bmdr.v1 into answers.
#pragma once

#include <string>
#include <string_view>

#include "bmdr/client.h"
#include "outcome.hpp"
#include "request.hpp"

namespace bmdr::detail {

// From the bytes of a StreamResponse. One that does not fit the request gives a failure. It
// raises `release` to what the response shows.
Outcome decode_outcome(const Request& request, const std::string& response, Release& release);

Outcome failure(const Request& request, bmdr_status status, std::string_view message) noexcept;

}  // namespace bmdr::detail
