#pragma once

#include <cstddef>
#include <string_view>

namespace bmdr::detail {

// Fills a C string. A text that is too long is cut between UTF-8 characters, and ends in "...".
template <std::size_t Size>
void copy_text(std::string_view text, char (&target)[Size]) noexcept {
  const std::string_view ending = text.size() < Size ? "" : "...";
  if (!ending.empty()) {
    std::size_t kept = Size - 1 - ending.size();
    while (kept > 0 && (static_cast<unsigned char>(text[kept]) & 0xC0U) == 0x80U) --kept;
    text = text.substr(0, kept);
  }
  std::size_t length = text.copy(target, text.size());
  length += ending.copy(target + length, ending.size());
  target[length] = '\0';
}

}  // namespace bmdr::detail
