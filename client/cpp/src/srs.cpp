// SRS reports, read as Python's sounding_from_srs reads them.
#include <algorithm>
#include <cctype>
#include <cmath>
#include <complex>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "bmdr/client.h"
#include "boundary.hpp"
#include "fapi.hpp"

using namespace bmdr::detail;

namespace {

using Complex = std::complex<double>;

constexpr std::size_t kMaxColumns = 256, kMaxAntennas = 256, kMaxPorts = 8, kMaxPrbs = 275;
constexpr std::size_t kSrsPrbs = 4;  // An SRS covers a multiple of so many.
constexpr std::size_t kFewestGroups = 8, kFewestValues = 48;
constexpr double kFlat = 0.98, kClear = 8, kRounding = 1.0 / 6;

// On the SRS's scale, where the noise on an RE has variance 1.
struct User {
  std::size_t antennas = 0, ports = 1, groups = 1, group_prbs = kMaxPrbs;
  std::vector<Complex> values;  // [port, antenna, group]; none if there is only an SNR.
  double scale = 1;             // On their power.
  double error = 0;
  bool unseen = true;
};

struct Sounding : bmdr_sounding {
  std::vector<float> own_h;
  std::vector<std::uint32_t> own_streams;
  std::vector<double> own_errors;
  bool own_unseen[kMaxColumns];
};

double linear(const char* name, double decibels) {
  if (!(decibels >= -64 && decibels < 63.5)) {
    refuse(name, ": expected -64 to 63 dB, got ", decibels,
           "; of FAPI's SNR code, give code / 2.0 - 64, or no SNR for 255");
  }
  return std::pow(10.0, decibels / 10);
}

double mean_power(const std::vector<Complex>& values) {
  double total = 0;
  for (const Complex& value : values) total += std::norm(value);
  return total / static_cast<double>(values.size());
}

// The power of a report in the quietest third of its delays, and the deviation of its log.
std::pair<double, double> noise_in(std::size_t number, const User& user) {
  const std::size_t groups = user.groups, width = groups / 3, series = user.antennas * user.ports;
  if (groups < kFewestGroups || user.values.size() < kFewestValues) {
    refuse("snr_db: needed for user ", number, ", whose ", groups,
           " groups are too few to show its noise");
  }
  std::vector<double> window(groups), powers(groups);
  std::vector<Complex> turns(groups);
  double energy = 0;
  for (std::size_t n = 0; n < groups; ++n) {
    const double place = static_cast<double>(n), step = M_PI / static_cast<double>(groups);
    window[n] = std::pow(std::sin(step * (place + 0.5)), 2);
    turns[n] = std::polar(1.0, -2 * step * place);
    energy += window[n] * window[n] * static_cast<double>(series * width);
  }
  for (std::size_t first = 0; first < user.values.size(); first += groups) {
    for (std::size_t delay = 0; delay < groups; ++delay) {
      Complex sum = 0;
      for (std::size_t n = 0; n < groups; ++n) {
        sum += user.values[first + n] * window[n] * turns[n * delay % groups];
      }
      powers[delay] += std::norm(sum) / energy;
    }
  }
  double quietest = HUGE_VAL;
  for (std::size_t first = 0; first < groups; ++first) {
    double sum = 0;
    for (std::size_t n = 0; n < width; ++n) sum += powers[(first + n) % groups];
    quietest = std::min(quietest, sum);
  }
  const double deviation = std::sqrt(2 / static_cast<double>(width * series));
  return {std::max(quietest * std::exp(deviation), kRounding), deviation};
}

User by_group(std::size_t number, const bmdr_srs_report& given, std::size_t prbs, bool averaged) {
  const Report report = read_report(number, given.data, given.bytes);
  const std::size_t size = report.group_prbs, covered = report.prbs();
  if (covered >= prbs + size || prbs >= covered + size + kSrsPrbs - 1) {
    refuse("reports: user ", number, "'s has ", report.groups, " groups of ", size,
           " PRBs, which are not a band of ", prbs, "; give the sounded band as prbs");
  }
  User user{report.antennas, report.ports, report.groups, size, {}};
  const std::vector<float> parts = report.values();
  for (std::size_t i = 0; i < parts.size(); i += 2)
    user.values.emplace_back(parts[i], parts[i + 1]);
  const double res = 12 * static_cast<double>(size <= kSrsPrbs ? size : 2) / given.comb;
  const double mean = mean_power(user.values);
  user.error = averaged ? 1 / res : 1;
  if (mean == 0) {
    user.scale = 0;
  } else if (given.has_snr) {
    user.scale = (linear("snr_db", given.snr_db) + user.error) / mean;
  } else {
    const auto [noise, deviation] = noise_in(number, user);
    user.scale = user.error / noise;
    user.error *= std::exp(deviation);
  }
  user.error += user.scale * kRounding;
  return user;
}

User wideband(std::size_t number, const bmdr_srs_report& given, std::size_t prbs) {
  if (given.antennas < 1 || given.antennas > kMaxAntennas || given.ports < 1 ||
      given.ports > kMaxPorts) {
    refuse("reports: user ", number, "'s has the shape (", given.antennas, ", ", given.ports,
           "), not [rx, up to 8 ports]");
  }
  User user{given.antennas, given.ports, 1, kMaxPrbs, {}};
  for (std::size_t port = 0; port < user.ports; ++port) {
    for (std::size_t antenna = 0; antenna < user.antennas; ++antenna) {
      const float* value = given.matrix + 2 * (antenna * user.ports + port);
      if (!(std::abs(user.values.emplace_back(value[0], value[1])) < 1e6)) {
        refuse("reports: user ", number, "'s has a value that is not finite, or is not over the ",
               "noise's standard deviation");
      }
    }
  }
  user.error = given.comb / (12 * static_cast<double>(prbs));
  if (given.has_snr) {
    const double snr = linear("snr_db", given.snr_db), mean = mean_power(user.values);
    user.unseen = mean - user.error < kFlat * snr;
    if (mean > kClear * user.error) {
      user.scale = snr / (mean - user.error);
      user.error *= user.scale;
    } else if (mean > 0) {  // It is mostly noise, so only the SNR counts.
      user.values.assign(user.antennas, 1);
      user.values.resize(user.antennas * user.ports);
      user.scale = snr, user.error = 0, user.unseen = true;
    }
  }
  return user;
}

User read_user(std::size_t number, const bmdr_srs_report& given, std::size_t prbs,
               const std::string& stack) {
  if (given.comb != 2 && given.comb != 4 && given.comb != 8) {
    refuse("comb: expected 2, 4 or 8 subcarriers, not FAPI's code for them; got ", given.comb);
  }
  if (stack == "ocudu" ? given.data != nullptr : given.matrix != nullptr) {
    refuse("reports: user ", number, "'s does not fit the stack: OCUDU's is a matrix, and the ",
           "others' are FAPI's data");
  }
  if (given.matrix != nullptr) return wideband(number, given, prbs);
  if (given.data != nullptr || given.bytes > 0) {
    return by_group(number, given, prbs, stack == "aerial");
  }
  if (!given.has_snr) refuse("snr_db: user ", number, " has neither a report nor an SNR");
  User user;
  user.scale = linear("snr_db", given.snr_db);
  return user;
}

std::size_t antennas_of(const std::vector<User>& users, std::size_t rx) {
  for (std::size_t number = 0; number < users.size(); ++number) {
    const std::size_t own = users[number].antennas;
    if (rx == 0) rx = own;
    if (own != 0 && own != rx)
      refuse("reports: user ", number, "'s has ", own, " antennas, not ", rx);
  }
  if (rx == 0) refuse("antennas: needed where every user has only an SNR");
  if (rx > kMaxAntennas) refuse("antennas: expected 1 to ", kMaxAntennas, ", got ", rx);
  return rx;
}

void put_columns(const User& user, double gain, std::size_t first, Sounding& sounding) {
  const double size = std::sqrt(user.scale * gain);
  for (std::size_t prb = 0; prb < sounding.res; ++prb) {
    const std::size_t group = std::min(prb / user.group_prbs, user.groups - 1);
    for (std::size_t antenna = 0; antenna < sounding.rx; ++antenna) {
      float* out = &sounding.own_h[2 * ((prb * sounding.rx + antenna) * sounding.columns + first)];
      for (std::size_t port = 0; port < user.ports; ++port) {
        const std::size_t from = (port * sounding.rx + antenna) * user.groups + group;
        const Complex value = user.values.empty() ? size : user.values[from] * size;
        *out++ = static_cast<float>(value.real());
        *out++ = static_cast<float>(value.imag());
      }
    }
  }
}

std::unique_ptr<Sounding> read(const bmdr_srs_report* reports, std::size_t count,
                               std::uint32_t prbs, const std::string& stack, std::size_t antennas) {
  std::vector<User> users;
  auto sounding = std::make_unique<Sounding>();
  for (std::size_t number = 0; number < count; ++number) {
    users.push_back(read_user(number, reports[number], prbs, stack));
    sounding->own_streams.push_back(static_cast<std::uint32_t>(users.back().ports));
    sounding->columns += sounding->own_streams.back();
  }
  sounding->res = prbs;
  sounding->rx = static_cast<std::uint32_t>(antennas_of(users, antennas));
  sounding->own_h.resize(Shape{prbs, sounding->rx, sounding->columns}.floats());
  for (std::size_t number = 0, first = 0; number < count; first += users[number++].ports) {
    const bmdr_srs_report& given = reports[number];
    const double gain = 1 / (given.comb * linear("power_offset_db", given.power_offset_db));
    put_columns(users[number], gain, first, *sounding);
    sounding->own_errors.push_back(users[number].error * gain);
    sounding->own_unseen[number] = users[number].unseen;
  }
  sounding->h = sounding->own_h.data();
  sounding->streams = {sounding->own_streams.data(), count};
  sounding->sounding_error = {sounding->own_errors.data(), count};
  sounding->unseen_fading = {sounding->own_unseen, count};
  return sounding;
}

}  // namespace

bmdr_status bmdr_sounding_from_srs(const bmdr_srs_report* reports, size_t count, uint32_t prbs,
                                   const char* stack, uint32_t antennas, bmdr_sounding** sounding) {
  return guarded([&] {
    if (sounding == nullptr) refuse("sounding: NULL");
    *sounding = nullptr;
    if (reports == nullptr || count < 1 || count > kMaxColumns) {
      refuse("reports: expected 1 to ", kMaxColumns, ", got ", reports == nullptr ? 0 : count);
    }
    std::string name = stack == nullptr ? "" : stack;
    for (char& c : name) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
    if (name != "aerial" && name != "oai" && name != "ocudu") {
      refuse("stack: expected one of aerial, oai, ocudu");
    }
    if (prbs < 1 || prbs > kMaxPrbs) refuse("prbs: expected 1 to ", kMaxPrbs, ", got ", prbs);
    *sounding = read(reports, count, prbs, name, antennas).release();
  });
}

void bmdr_sounding_destroy(bmdr_sounding* sounding) { delete static_cast<Sounding*>(sounding); }
