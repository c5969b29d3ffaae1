// SCF FAPI's sounding reports, read as Python's channel_from_fapi reads them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "bmdr/client.h"

namespace bmdr::detail {

struct Shape {
  std::size_t res = 0, rx = 0, columns = 0;

  std::size_t floats() const { return 2 * res * rx * columns; }
};

struct Report {
  bool wide;  // Samples of 16 bits, not 8.
  std::size_t antennas, ports, group_prbs, groups;
  std::uint8_t snr_code;
  std::vector<unsigned char> samples;  // [port, antenna, group, I/Q].

  std::size_t prbs() const { return groups * group_prbs; }
  std::vector<float> values() const;
};

// Checks and copies one, but for its SNR.
Report read_report(std::size_t user, const void* given, std::size_t bytes);

// Checks and copies them.
std::vector<Report> read_reports(const bmdr_fapi_report* given, std::size_t count);

Shape shape_of(const std::vector<Report>& reports);

// Complex64 [PRB groups, antennas, the users' ports], for a noise variance of 1.
std::vector<float> channel_from(const std::vector<Report>& reports);

}  // namespace bmdr::detail
