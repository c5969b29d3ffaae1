// The correlation from two soundings, as Python's correlation_from_soundings finds it.
#include <algorithm>
#include <cmath>
#include <complex>
#include <numeric>
#include <vector>

#include "bmdr/client.h"
#include "boundary.hpp"

using namespace bmdr::detail;

namespace {

using Complex = std::complex<double>;
using Series = std::vector<Complex>;

constexpr std::size_t kOversampling = 16;
constexpr double kLeastSeen = 0.25, kLeast = 1e-9;

// The powers of the DFT, of the series padded to a power of two that is at least `least`.
std::vector<double> spectrum(const Series& series, std::size_t least) {
  std::size_t size = 1;
  while (size < least) size *= 2;
  Series values(size), next(size);
  std::copy(series.begin(), series.end(), values.begin());
  for (std::size_t done = 1; done < size; done *= 2, values.swap(next)) {
    const std::size_t stride = size / (2 * done);
    const Complex step = std::polar(1.0, -M_PI / static_cast<double>(done));
    Complex turn = 1;
    for (std::size_t k = 0; k < done; ++k, turn *= step) {
      for (std::size_t i = 0; i < stride; ++i) {
        const Complex even = values[2 * k * stride + i],
                      odd = values[(2 * k + 1) * stride + i] * turn;
        next[k * stride + i] = even + odd;
        next[k * stride + i + size / 2] = even - odd;
      }
    }
  }
  std::vector<double> powers(size);
  std::transform(values.begin(), values.end(), powers.begin(), [](auto v) { return std::norm(v); });
  return powers;
}

// The size of their mean, once the best turn of phase from one to the next is taken out.
double aligned(const Series& products) {
  const std::vector<double> powers = spectrum(products, kOversampling * products.size());
  const std::size_t size = powers.size();
  const auto peak =
      static_cast<std::size_t>(std::max_element(powers.begin(), powers.end()) - powers.begin());
  const double early = powers[(peak + size - 1) % size], late = powers[(peak + 1) % size];
  const double bend = early - 2 * powers[peak] + late;
  const double turn = static_cast<double>(peak) + (bend < 0 ? (early - late) / bend / 2 : 0);
  const Complex step = std::polar(1.0, -2 * M_PI * turn / static_cast<double>(size));
  Complex sum = 0;
  for (auto each = products.rbegin(); each != products.rend(); ++each) sum = sum * step + *each;
  return std::abs(sum) / static_cast<double>(products.size());
}

Complex dot(const Series& a, const Series& b) {
  Complex sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += std::conj(a[i]) * b[i];
  return sum;
}

double energy_of(const std::vector<Series>& antennas) {
  double total = 0;
  for (const Series& own : antennas) total += dot(own, own).real();
  return total;
}

// The sum of the squares of its paths' shares of the power.
double concentration(const std::vector<Series>& antennas) {
  double by_beam = 0;
  std::vector<double> delays;
  for (const Series& own : antennas) {
    for (const Series& other : antennas) by_beam += std::norm(dot(own, other));
    const std::vector<double> powers = spectrum(own, 2 * own.size());
    delays.resize(powers.size());
    std::transform(powers.begin(), powers.end(), delays.begin(), delays.begin(), std::plus<>());
  }
  const auto count = static_cast<double>(antennas.front().size());
  const double squares = std::inner_product(delays.begin(), delays.end(), delays.begin(), 0.0);
  const double by_delay =
      squares / static_cast<double>(delays.size()) * 3 * count / (2 * count * count + 1);
  return std::min(by_beam, by_delay) / std::pow(energy_of(antennas), 2);
}

Complex value(const bmdr_sounding& s, std::size_t re, std::size_t antenna, std::size_t column) {
  const float* parts = s.h + 2 * ((re * s.rx + antenna) * s.columns + column);
  if (!std::isfinite(parts[0]) || !std::isfinite(parts[1]))
    refuse("older and newer: expected finite values");
  return {parts[0], parts[1]};
}

double measured(const bmdr_sounding& older, const bmdr_sounding& newer, std::size_t user,
                std::size_t column) {
  std::vector<Series> a(older.rx), b(older.rx);
  for (std::size_t re = 0; re < older.res; ++re) {
    bool fresh = re == 0;  // Values that are repeated over a group of PRBs count once.
    for (std::size_t i = 0; i < older.rx && !fresh; ++i) {
      fresh =
          value(older, re, i, column) != a[i].back() || value(newer, re, i, column) != b[i].back();
    }
    for (std::size_t i = 0; i < older.rx && fresh; ++i) {
      a[i].push_back(value(older, re, i, column));
      b[i].push_back(value(newer, re, i, column));
    }
  }
  Series products(a.front().size());
  const auto size = static_cast<double>(products.size() * older.rx);
  const double before = energy_of(a) / size, after = energy_of(b) / size;
  const auto share = [user](double power, const bmdr_doubles& errors) {
    const double error = errors.count == 0 ? 0 : errors.values[errors.count > 1 ? user : 0];
    if (!(error >= 0)) refuse("sounding_error: expected 0 or more");
    return power > error ? 1 - error / power : 0;
  };
  const double signal = share(before, older.sounding_error) * share(after, newer.sounding_error);
  if (signal == 0) return kLeast;
  const double scale = 1 / (std::sqrt(before * after) * older.rx);
  for (std::size_t i = 0; i < older.rx; ++i) {
    for (std::size_t n = 0; n < products.size(); ++n)
      products[n] += std::conj(a[i][n]) * b[i][n] * scale;
  }
  const double luck = (1 - signal) * (1 + std::log(static_cast<double>(products.size()))) / size;
  const double alike = std::clamp((std::pow(aligned(products), 2) - luck) / signal, 0.0, 1.0);
  const double seen = std::max(1 - std::pow(concentration(b), 2), kLeastSeen);
  return std::max(std::pow(alike, 0.5 / seen), kLeast);
}

// Each user's ports.
std::vector<std::uint32_t> streams_of(const char* name, const bmdr_sounding* s) {
  if (s == nullptr || s->h == nullptr || s->res < 1 || s->rx < 1 || s->columns < 1 ||
      (s->streams.count > 0 && s->streams.values == nullptr)) {
    refuse(name, ": expected a sounding with h, res, rx and columns");
  }
  std::vector<std::uint32_t> streams(s->streams.values, s->streams.values + s->streams.count);
  if (streams.empty()) streams.assign(s->columns, 1);
  if (std::count(streams.begin(), streams.end(), 0) > 0 ||
      std::accumulate(streams.begin(), streams.end(), std::size_t{0}) != s->columns) {
    refuse(name, ": its streams do not add up to its ", s->columns, " columns");
  }
  const bmdr_doubles& errors = s->sounding_error;
  if (errors.count > 0 &&
      (errors.values == nullptr || (errors.count > 1 && errors.count != streams.size()))) {
    refuse(name, ": expected a sounding_error for each user, or one for all");
  }
  return streams;
}

}  // namespace

bmdr_status bmdr_correlation_from_soundings(const bmdr_sounding* older, const bmdr_sounding* newer,
                                            double interval_s, double age_s, double* correlation) {
  return guarded([&] {
    const auto streams = streams_of("newer", newer);
    if (streams_of("older", older) != streams || older->res != newer->res ||
        older->rx != newer->rx) {
      refuse("older and newer: expected soundings of the same users, ports and band");
    }
    if (!(interval_s >= 1e-9 && interval_s < 1e9)) refuse("interval_s: expected seconds above 0");
    if (!(age_s >= 0 && age_s < 1e9)) refuse("age_s: expected seconds, got ", age_s);
    if (correlation == nullptr) refuse("correlation: NULL");
    std::vector<double> found(streams.size());
    for (std::size_t user = 0, column = 0; user < streams.size(); ++user) {
      for (std::uint32_t port = 0; port < streams[user]; ++port) {
        const double moved = std::sqrt(std::pow(measured(*older, *newer, user, column++), -4) - 1);
        found[user] += std::pow(std::hypot(1, moved * age_s / interval_s), -0.5);
      }
      found[user] /= streams[user];
    }
    std::copy(found.begin(), found.end(), correlation);
  });
}
