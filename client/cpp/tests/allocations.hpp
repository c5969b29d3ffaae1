#pragma once

#include <cstddef>

// How often this thread has allocated, in the program or in any library.
std::size_t allocations();
