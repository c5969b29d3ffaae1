// Why a call is refused. The C boundary turns it into a status and a text.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

#include "bmdr/client.h"

namespace bmdr::detail {

struct Refusal : std::runtime_error {
  Refusal(bmdr_status code, const std::string& cause) : std::runtime_error(cause), status(code) {}
  bmdr_status status;
};

template <typename... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  std::ostringstream cause;
  (cause << ... << parts);
  throw Refusal(BMDR_INVALID_ARGUMENT, cause.str());
}

}  // namespace bmdr::detail
