// Questions into the messages of bmdr.v1.
#pragma once

#include <memory>
#include <string>

#include "bmdr/client.h"
#include "request.hpp"

namespace bmdr::detail {

// A copy of all of a checked question but the channel's samples.
std::shared_ptr<const v1::Item> make_item(const bmdr_question& question, const Request& request);

// The bytes of a StreamRequest up to the channel's samples. Those come last, and so need no copy.
std::string encode_head(const Request& request, double timeout_s);

}  // namespace bmdr::detail
