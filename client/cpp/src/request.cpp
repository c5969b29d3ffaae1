#include "request.hpp"

#include <algorithm>
#include <numeric>

#include "encode.hpp"
#include "refusal.hpp"

namespace bmdr::detail {
namespace {

constexpr std::size_t kMaxColumns = 256, kMaxAntennas = 256, kMaxStreams = 16, kMaxPrbs = 275;
constexpr std::size_t kMaxTransmissions = 16, kMaxDmrsSymbols = 4, kMaxPorts = 8;
constexpr std::size_t kFapiHeaderBytes = 9;
constexpr std::uint64_t kMaxArrayBytes = 512 << 20;  // Three fit in protobuf's largest message.

void check_pointer(const char* name, const void* values, std::size_t count) {
  if (count > 0 && values == nullptr) refuse(name, ": NULL, with a count of ", count);
}

template <typename List>
void check_exactly(const char* name, const List& list, std::size_t users) {
  check_pointer(name, list.values, list.count);
  if (list.count > 0 && list.count != users) {
    refuse(name, ": ", list.count, " values for ", users, " users; give one each");
  }
}

template <typename List>
void check_each(const char* name, const List& list, std::size_t many, const char* of = "users") {
  check_pointer(name, list.values, list.count);
  if (list.count > 1 && list.count != many) {
    refuse(name, ": ", list.count, " values for ", many, " ", of, "; give one each or one for all");
  }
}

void check_size(const char* name, std::uint64_t res, std::uint64_t rx, std::uint64_t columns) {
  if (res * rx * columns * 2 * sizeof(float) > kMaxArrayBytes) {
    refuse(name, ": [", res, ", ", rx, ", ", columns, "] is over ", kMaxArrayBytes >> 20, " MiB");
  }
}

// An option of another kind of question would otherwise be ignored in silence.
void check_kind(const bmdr_question& q) {
  if (q.kind < BMDR_PREDICT || q.kind > BMDR_CHOOSE_GRANTS) {
    refuse("kind: ", q.kind, " is no kind of question");
  }
  const auto only = [](bool applies, const char* name, bool given) {
    if (given && !applies) refuse(name, ": does not apply to this kind of question");
  };
  const bool predict = q.kind == BMDR_PREDICT, bler = q.kind == BMDR_PREDICT_BLER;
  const bool group = chooses_users(q.kind), chooses = !predict && !bler;
  only(predict, "modulation", q.modulation.count);
  only(!predict, "prbs", q.prbs);
  only(!predict, "symbols", q.symbols);
  only(!predict, "overhead", q.overhead);
  only(!predict, "x_overhead", q.x_overhead.count);
  only(!predict, "mapping_type", q.mapping_type);
  only(!predict, "decoder", q.decoder);
  only(!predict, "table", q.table.count);
  only(!predict, "offset_db", q.offset_db.count);
  only(!predict, "sounding_error", q.sounding_error.count);
  only(!predict, "correlation", q.correlation.count);
  const bool grants = q.kind == BMDR_CHOOSE_GRANTS;
  only(!predict && !grants, "allocated", q.allocated.count);
  only(!predict && !grants, "allocated_prbs", q.allocated_prbs.count);
  only(!predict && !grants, "band_prbs", q.band_prbs);
  only(!predict, "profile", q.profile);
  only(!predict, "estimator", q.estimator);
  only(!predict, "dmrs_symbols", q.dmrs_symbols.count);
  only(!predict, "spacing_khz", q.spacing_khz);
  only(!predict, "evm", q.evm.count);
  only(!predict, "doppler_hz", q.doppler_hz.count);
  only(!predict, "headroom_prbs", q.headroom_prbs.count);
  only(!predict, "reserved_res", q.reserved_res.count);
  only(!predict, "unseen_fading", q.unseen_fading.count);
  only(!predict, "srs", q.srs.count);
  only(bler, "mcs", q.mcs.count);
  only(bler || group, "rv", q.rv.count);
  only(bler || group, "earlier", q.earlier_count);
  only(chooses, "target_bler", q.target_bler.count);
  only(chooses, "max_mcs", q.max_mcs.count);
  only(chooses, "retransmissions", q.retransmissions > 0);
  only(chooses, "rv_sequence", q.rv_sequence.count);
  only(group, "weights", q.weights.count);
  only(group, "max_streams", q.max_streams);
  only(group, "fixed", q.fixed_count);
  only(group, "max_users", q.max_users);
  only(group, "codebook", q.codebook.count);
  only(group, "max_rank", q.max_rank.count);
  only(group, "full_power", q.full_power.count);
  only(group, "buffer_bits", q.buffer_bits.count);
  only(grants, "allocations", q.allocation_count);
  if (grants && (q.allocation_count < 1 || q.allocation_count > BMDR_MAX_ALLOCATIONS)) {
    refuse("allocations: expected 1 to ", BMDR_MAX_ALLOCATIONS, ", got ", q.allocation_count);
  }
  if (predict && q.modulation.count == 0) refuse("modulation: missing");
  if (bler && q.mcs.count == 0) refuse("mcs: missing");
  if (!predict && (q.prbs < 1 || q.prbs > kMaxPrbs)) {
    refuse("prbs: expected 1 to ", kMaxPrbs, ", got ", q.prbs);
  }
}

void check_shape(const char* name, const Shape& shape, bmdr_kind kind) {
  const std::size_t most = chooses_users(kind) ? kMaxColumns : kMaxStreams;
  if (shape.res < 1 || shape.rx < 1 || shape.rx > kMaxAntennas || shape.columns < 1 ||
      shape.columns > most) {
    refuse(name, ": expected REs, 1 to ", kMaxAntennas, " antennas and 1 to ", most,
           " columns, got [", shape.res, ", ", shape.rx, ", ", shape.columns, "]");
  }
  check_size(name, shape.res, shape.rx, shape.columns);
}

// The server reads the rest. In FAPI's header the ports are two bytes, in either order.
std::uint32_t ports_of(std::size_t user, const bmdr_srs_report& report) {
  check_pointer("srs.reports", report.data, report.bytes);
  if (report.matrix && report.bytes) refuse("srs: user ", user, " has both data and a matrix");
  const auto* header = static_cast<const unsigned char*>(report.data);
  std::uint32_t ports = report.bytes < kFapiHeaderBytes ? 1 : header[3] + header[4];
  if (report.matrix) ports = report.ports;
  if (ports < 1 || ports > kMaxPorts) refuse("srs: user ", user, " has ", ports, " ports");
  if (report.bytes > kMaxArrayBytes / kMaxColumns || report.antennas > kMaxAntennas) {
    refuse("srs: user ", user, "'s report is larger than ", kMaxAntennas, " antennas make one");
  }
  return ports;
}

void take_srs(const bmdr_question& q, Request& request) {
  const bmdr_srs& srs = q.srs;
  if (q.res || q.rx || q.columns || q.streams.count) {
    refuse("srs: it tells res, rx, columns and streams, so leave those unset");
  }
  if (srs.stack == nullptr) refuse("srs.stack: NULL");
  if (srs.count > kMaxColumns) refuse("srs: ", srs.count, " reports, but at most ", kMaxColumns);
  if ((q.covariance.count || q.error_covariance.count) && srs.antennas == 0) {
    refuse("srs.antennas: needed with a covariance");
  }
  check_pointer("srs.reports", srs.reports, srs.count);
  for (std::size_t user = 0; user < srs.count; ++user) {
    if (srs.older) ports_of(user, srs.older[user]);
    request.streams.push_back(ports_of(user, srs.reports[user]));
  }
  request.shape = {srs.prbs, std::min<std::size_t>(srs.antennas, kMaxAntennas + 1), 0};
  request.h = std::make_shared<std::vector<float>>();
}

void take_h(const bmdr_question& q, Request& request) {
  request.shape = {q.res, q.rx, q.columns};
  check_shape("h", request.shape, q.kind);
  check_pointer("streams", q.streams.values, q.streams.count);
  auto& streams = request.streams;
  streams.assign(q.streams.values, q.streams.values + q.streams.count);
  if (streams.empty()) streams.assign(q.columns, 1);
  const auto in_range = [](std::uint32_t own) { return own >= 1 && own <= kMaxStreams; };
  if (!std::all_of(streams.begin(), streams.end(), in_range) ||
      std::accumulate(streams.begin(), streams.end(), std::size_t{0}) != q.columns) {
    refuse("streams: expected 1 to ", kMaxStreams, " for each user, and ", q.columns, " in all");
  }
  request.h = std::make_shared<std::vector<float>>(q.h, q.h + request.shape.floats());
}

template <typename Entry>
void check_users(const char* name, const Entry* entries, std::size_t count, std::size_t users) {
  check_pointer(name, entries, count);
  for (std::size_t i = 0; i < count; ++i) {
    if (entries[i].user >= users) refuse(name, ": no user ", entries[i].user, " among ", users);
  }
}

void check_lists(const bmdr_question& q, const Shape& shape, std::size_t users) {
  check_exactly("ids", q.ids, users);
  check_each("x_overhead", q.x_overhead, 1, "allocation");
  check_exactly("power", q.power, users);
  check_each("target_snr_db", q.target_snr_db, users);
  check_each("noise_var", q.noise_var, shape.res, "REs");
  check_each("noise_var_db", q.noise_var_db, shape.res, "REs");
  check_each("covariance", q.covariance, shape.res, "REs");
  check_size("covariance", q.covariance.count, shape.rx, shape.rx);
  check_each("error_covariance", q.error_covariance, shape.res, "REs");
  check_size("error_covariance", q.error_covariance.count, shape.rx, shape.rx);
  check_each("modulation", q.modulation, users);
  check_each("table", q.table, users);
  check_each("offset_db", q.offset_db, users);
  check_each("sounding_error", q.sounding_error, users);
  check_each("correlation", q.correlation, users);
  check_each("evm", q.evm, users);
  check_each("doppler_hz", q.doppler_hz, users);
  check_each("mcs", q.mcs, users);
  check_each("rv", q.rv, users);
  check_each("target_bler", q.target_bler, users);
  check_each("max_mcs", q.max_mcs, users);
  check_each("weights", q.weights, users);
  check_each("headroom_prbs", q.headroom_prbs, users);
  check_each("reserved_res", q.reserved_res, users);
  check_each("unseen_fading", q.unseen_fading, users);
  check_each("codebook", q.codebook, users);
  check_each("max_rank", q.max_rank, users);
  check_each("full_power", q.full_power, users);
  check_each("buffer_bits", q.buffer_bits, users);
  for (std::size_t i = 0; i < q.codebook.count; ++i) {
    if (q.codebook.values[i] > BMDR_COHERENT)
      refuse("codebook: ", q.codebook.values[i], " is none");
  }
  check_exactly("fixed_rank", q.fixed_rank, q.fixed_count);
  check_exactly("fixed_tpmi", q.fixed_tpmi, q.fixed_count);
  if (q.fixed_rank.count != q.fixed_tpmi.count) refuse("fixed_rank and fixed_tpmi: give both");
  check_pointer("allocations", q.allocations, q.allocation_count);
  check_users("earlier", q.earlier, q.earlier_count, users);
  check_users("fixed", q.fixed, q.fixed_count, users);
  check_pointer("dmrs_symbols", q.dmrs_symbols.values, q.dmrs_symbols.count);
  if (q.dmrs_symbols.count > kMaxDmrsSymbols) {
    refuse("dmrs_symbols: ", q.dmrs_symbols.count, " symbols, but at most ", kMaxDmrsSymbols);
  }
  check_pointer("rv_sequence", q.rv_sequence.values, q.rv_sequence.count);
  if (q.rv_sequence.count > kMaxTransmissions) {
    refuse("rv_sequence: ", q.rv_sequence.count, " versions, but at most ", kMaxTransmissions);
  }
  check_pointer("allocated", q.allocated.values, q.allocated.count);
  if (q.allocated.count > shape.res) {
    refuse("allocated: ", q.allocated.count, " indices for ", shape.res, " REs");
  }
  check_pointer("allocated_prbs", q.allocated_prbs.values, q.allocated_prbs.count);
  if (q.allocated_prbs.count && q.allocated_prbs.count != q.prbs) {
    refuse("allocated_prbs: names ", q.allocated_prbs.count, " PRBs, but prbs is ", q.prbs);
  }
}

}  // namespace

std::unique_ptr<Request> make_request(const bmdr_question& question) {
  auto request = std::make_unique<Request>();
  request->submitted = Clock::now();
  request->kind = question.kind;
  request->tag = question.tag;
  check_kind(question);
  if (question.unused[0] || question.unused[1] || question.unused_too) {
    refuse("reports and sounding: give the stack's reports in srs");
  }
  if ((question.h != nullptr) == (question.srs.count > 0)) refuse("give either h or srs");
  if (question.h != nullptr) {
    take_h(question, *request);
  } else {
    take_srs(question, *request);
  }
  check_lists(question, request->shape, request->streams.size());
  for (std::uint32_t user = 0; user < request->streams.size(); ++user) {
    request->ids.push_back(question.ids.count > 0 ? question.ids.values[user] : user);
  }
  request->allocations.assign(question.allocations,
                              question.allocations + question.allocation_count);
  request->draft = make_draft(question, *request);
  return request;
}

}  // namespace bmdr::detail
