// What every function of the C interface does with its failures, and with its callers' structs.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <exception>

#include "refusal.hpp"
#include "text.hpp"

namespace bmdr::detail {

inline thread_local char last_error[512];

template <typename Action>
bmdr_status guarded(const Action& action) noexcept {
  try {
    action();
    return BMDR_OK;
  } catch (const Refusal& refusal) {
    copy_text(refusal.what(), last_error);
    return refusal.status;
  } catch (const std::exception& error) {
    copy_text(error.what(), last_error);
    return BMDR_INTERNAL;
  }
}

template <typename Struct>
void initialise(Struct* target, std::size_t size, Struct defaults) {
  if (target == nullptr) return;
  defaults.size = size;
  std::memset(target, 0, size);
  std::memcpy(target, &defaults, std::min(size, sizeof defaults));
}

// A caller built with a later header has a longer struct, whose further fields must be unset. One
// built with an earlier header has at least `first_size`, and the fields that it lacks are 0.
template <typename Struct>
Struct checked(const char* name, const Struct* given, std::size_t first_size = sizeof(Struct)) {
  constexpr std::size_t kImplausible = 1 << 16;
  if (given == nullptr || given->size < first_size || given->size >= kImplausible) {
    refuse(name, ": start it with bmdr_", name, "_init");
  }
  const std::size_t shared = std::min(given->size, sizeof(Struct));
  const auto* bytes = reinterpret_cast<const unsigned char*>(given);
  if (std::any_of(bytes + shared, bytes + given->size, [](auto b) { return b != 0; })) {
    refuse(name, ": a field is set that is newer than this library");
  }
  Struct whole{};
  std::memcpy(&whole, given, shared);
  return whole;
}

}  // namespace bmdr::detail
