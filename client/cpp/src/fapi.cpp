#include "fapi.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include "refusal.hpp"

namespace bmdr::detail {
namespace {

constexpr std::size_t kHeaderBytes = 9, kMaxPorts = 8, kMaxPrbs = 275, kMaxGroups = 4096;
constexpr std::uint8_t kInvalidSnr = 255;

std::optional<Report> read_header(const unsigned char* data, std::size_t bytes) {
  if (data == nullptr || bytes < kHeaderBytes || data[0] > 1) return std::nullopt;
  const auto within = [](std::size_t value, std::size_t most) { return value && value <= most; };
  // The number of ports is in range in one byte order at most.
  for (const std::size_t high : {1U, 0U}) {
    const auto field = [&](std::size_t at) {
      return std::size_t{data[at + high]} << 8U | data[at + 1 - high];
    };
    Report report{data[0] == 1, field(1), field(3), field(5), field(7), 0, {}};
    if (report.antennas > 0 && within(report.ports, kMaxPorts) &&
        within(report.group_prbs, kMaxPrbs) && within(report.groups, kMaxGroups)) {
      return report;
    }
  }
  return std::nullopt;
}

std::size_t widest_of(const std::vector<Report>& reports) {
  const auto narrower = [](const Report& a, const Report& b) { return a.prbs() < b.prbs(); };
  return std::max_element(reports.begin(), reports.end(), narrower) - reports.begin();
}

// Scaled until the mean of |h|^2 is the user's SNR. It rounds where Python does.
std::vector<float> scaled_samples(const Report& report) {
  std::vector<float> values = report.values();
  double energy = 0;
  for (const float value : values) energy += value * value;
  const double mean = 2 * energy / static_cast<double>(values.size());
  const double power = std::pow(10.0, (report.snr_code / 2.0 - 64) / 10);
  const auto scale = static_cast<float>(mean > 0 ? std::sqrt(power / mean) : 0);
  for (float& value : values) value *= scale;
  return values;
}

}  // namespace

std::vector<float> Report::values() const {
  std::vector<float> found(samples.size() / (wide ? 2 : 1));
  for (std::size_t i = 0; i < found.size(); ++i) {
    found[i] = static_cast<float>(
        wide ? static_cast<std::int16_t>(samples[2 * i] | samples[2 * i + 1] << 8U)
             : static_cast<std::int8_t>(samples[i]));
  }
  return found;
}

Report read_report(std::size_t user, const void* given, std::size_t bytes) {
  const auto* data = static_cast<const unsigned char*>(given);
  auto report = read_header(data, bytes);
  if (!report) {
    refuse("reports: user ", user, "'s starts with no FAPI header: representation 0 or 1, ",
           "antennas, 1 to ", kMaxPorts, " ports, PRBs in a group, groups");
  }
  const std::uint64_t samples = std::uint64_t{report->ports} * report->antennas * report->groups;
  const std::uint64_t end = kHeaderBytes + samples * (report->wide ? 4 : 2);
  const std::uint64_t padded_end = (end + 3) / 4 * 4;  // As the value of any TLV may be.
  if (bytes < end || bytes > padded_end) {
    refuse("reports: user ", user, "'s has ", bytes, " bytes, but its ", report->antennas,
           " antennas, ", report->ports, " ports and ", report->groups, " groups take ", end);
  }
  report->samples.assign(data + kHeaderBytes, data + end);
  return std::move(*report);
}

std::vector<Report> read_reports(const bmdr_fapi_report* given, std::size_t count) {
  std::vector<Report> reports;
  for (std::size_t user = 0; user < count; ++user) {
    if (given[user].snr_code == kInvalidSnr) {
      refuse("snr_code: 255 for user ", user, " marks an invalid measurement; leave that user out");
    }
    reports.push_back(read_report(user, given[user].data, given[user].bytes));
    reports.back().snr_code = given[user].snr_code;
  }
  // Numbers of groups are rounded, so bands may differ by less than a group.
  const std::size_t widest = widest_of(reports);
  for (std::size_t user = 0; user < count; ++user) {
    const Report &own = reports[user], &band = reports[widest];
    if (own.antennas != band.antennas ||
        band.prbs() - own.prbs() >= std::max(own.group_prbs, band.group_prbs)) {
      refuse("reports: user ", user, "'s has ", own.antennas, " antennas and ", own.prbs(),
             " PRBs, but user ", widest, "'s ", band.antennas, " antennas and ", band.prbs(),
             " PRBs");
    }
  }
  return reports;
}

Shape shape_of(const std::vector<Report>& reports) {
  std::size_t finest = reports.front().group_prbs, columns = 0;
  for (const Report& report : reports) {
    finest = std::gcd(finest, report.group_prbs);
    columns += report.ports;
  }
  return {reports[widest_of(reports)].prbs() / finest, reports.front().antennas, columns};
}

std::vector<float> channel_from(const std::vector<Report>& reports) {
  const Shape shape = shape_of(reports);
  std::vector<float> h(shape.floats());
  std::size_t column = 0;
  for (const Report& report : reports) {
    const std::vector<float> values = scaled_samples(report);
    const std::size_t repeats = report.group_prbs * shape.res / reports[widest_of(reports)].prbs();
    for (std::size_t port = 0; port < report.ports; ++port, ++column) {
      for (std::size_t re = 0; re < shape.res; ++re) {
        const std::size_t group = std::min(re / repeats, report.groups - 1);
        for (std::size_t antenna = 0; antenna < shape.rx; ++antenna) {
          const std::size_t from = 2 * ((port * shape.rx + antenna) * report.groups + group);
          const std::size_t to = 2 * ((re * shape.rx + antenna) * shape.columns + column);
          h[to] = values[from];
          h[to + 1] = values[from + 1];
        }
      }
    }
  }
  return h;
}

}  // namespace bmdr::detail
