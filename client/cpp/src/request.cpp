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
void check_each(const char* name, const List& list, std::size_t many, const char* of) {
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

bool chooses_users(bmdr_kind kind) { return kind >= BMDR_CHOOSE_GROUP; }

void check_kind(const bmdr_question& q) {
  if (q.kind < BMDR_PREDICT || q.kind > BMDR_CHOOSE_GRANTS) {
    refuse("kind: ", q.kind, " is no kind of question");
  }
  if (q.kind == BMDR_CHOOSE_GRANTS &&
      (q.allocation_count < 1 || q.allocation_count > BMDR_MAX_ALLOCATIONS)) {
    refuse("allocations: expected 1 to ", BMDR_MAX_ALLOCATIONS, ", got ", q.allocation_count);
  }
  if (q.kind == BMDR_PREDICT && q.modulation.count == 0) refuse("modulation: missing");
  if (q.kind == BMDR_PREDICT_BLER && q.mcs.count == 0) refuse("mcs: missing");
  if (q.kind != BMDR_PREDICT && (q.prbs < 1 || q.prbs > kMaxPrbs)) {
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

// An option of another kind of question would otherwise be ignored in silence.
void only(bool applies, const char* name, bool given) {
  if (given && !applies) refuse(name, ": does not apply to this kind of question");
}

template <typename Entry>
void check_users(bool applies, const char* name, const Entry* entries, std::size_t count,
                 std::size_t users) {
  only(applies, name, count);
  check_pointer(name, entries, count);
  for (std::size_t i = 0; i < count; ++i) {
    if (entries[i].user >= users) refuse(name, ": no user ", entries[i].user, " among ", users);
  }
}

void check_options(const bmdr_question& q, const Shape& shape, std::size_t users) {
  const auto each = [users](bool applies, const char* name, const auto& list) {
    only(applies, name, list.count);
    check_each(name, list, users, "users");
  };
  const auto at_most = [](bool applies, const char* name, const auto& list, std::size_t most) {
    only(applies, name, list.count);
    check_pointer(name, list.values, list.count);
    if (list.count > most) refuse(name, ": ", list.count, " values, but at most ", most);
  };
  const bool link = q.kind != BMDR_PREDICT, bler = q.kind == BMDR_PREDICT_BLER;
  const bool chooses = link && !bler, group = chooses_users(q.kind);
  const bool grants = q.kind == BMDR_CHOOSE_GRANTS;
  check_exactly("ids", q.ids, users);
  check_exactly("power", q.power, users);
  check_each("target_snr_db", q.target_snr_db, users, "users");
  check_each("noise_var", q.noise_var, shape.res, "REs");
  check_each("noise_var_db", q.noise_var_db, shape.res, "REs");
  check_each("covariance", q.covariance, shape.res, "REs");
  check_size("covariance", q.covariance.count, shape.rx, shape.rx);
  check_each("error_covariance", q.error_covariance, shape.res, "REs");
  check_size("error_covariance", q.error_covariance.count, shape.rx, shape.rx);
  each(!link, "modulation", q.modulation);
  only(link, "prbs", q.prbs);
  only(link, "symbols", q.symbols);
  only(link, "overhead", q.overhead);
  at_most(link, "x_overhead", q.x_overhead, 1);
  only(link, "mapping_type", q.mapping_type);
  only(link, "decoder", q.decoder);
  each(link, "table", q.table);
  each(link, "offset_db", q.offset_db);
  each(link, "sounding_error", q.sounding_error);
  each(link, "correlation", q.correlation);
  at_most(link && !grants, "allocated", q.allocated, shape.res);
  at_most(link && !grants, "allocated_prbs", q.allocated_prbs, kMaxPrbs);
  if (q.allocated_prbs.count && q.allocated_prbs.count != q.prbs) {
    refuse("allocated_prbs: names ", q.allocated_prbs.count, " PRBs, but prbs is ", q.prbs);
  }
  only(link && !grants, "band_prbs", q.band_prbs);
  only(link, "profile", q.profile);
  only(link, "estimator", q.estimator);
  at_most(link, "dmrs_symbols", q.dmrs_symbols, kMaxDmrsSymbols);
  only(link, "spacing_khz", q.spacing_khz);
  each(link, "evm", q.evm);
  each(link, "doppler_hz", q.doppler_hz);
  each(link, "headroom_prbs", q.headroom_prbs);
  each(link, "reserved_res", q.reserved_res);
  each(link, "unseen_fading", q.unseen_fading);
  only(link, "srs", q.srs.count);
  each(bler, "mcs", q.mcs);
  each(bler || group, "rv", q.rv);
  check_users(bler || group, "earlier", q.earlier, q.earlier_count, users);
  each(chooses, "target_bler", q.target_bler);
  each(chooses, "max_mcs", q.max_mcs);
  only(chooses, "retransmissions", q.retransmissions > 0);
  at_most(chooses, "rv_sequence", q.rv_sequence, kMaxTransmissions);
  each(group, "weights", q.weights);
  only(group, "max_streams", q.max_streams);
  only(group, "max_users", q.max_users);
  each(group, "codebook", q.codebook);
  for (std::size_t i = 0; i < q.codebook.count; ++i) {
    if (q.codebook.values[i] > BMDR_COHERENT)
      refuse("codebook: ", q.codebook.values[i], " is none");
  }
  each(group, "max_rank", q.max_rank);
  each(group, "full_power", q.full_power);
  each(group, "buffer_bits", q.buffer_bits);
  check_users(group, "fixed", q.fixed, q.fixed_count, users);
  check_exactly("fixed_rank", q.fixed_rank, q.fixed_count);
  check_exactly("fixed_tpmi", q.fixed_tpmi, q.fixed_count);
  if (q.fixed_rank.count != q.fixed_tpmi.count) refuse("fixed_rank and fixed_tpmi: give both");
  only(grants, "allocations", q.allocation_count);
  check_pointer("allocations", q.allocations, q.allocation_count);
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
  check_options(question, request->shape, request->streams.size());
  for (std::uint32_t user = 0; user < request->streams.size(); ++user) {
    request->ids.push_back(question.ids.count > 0 ? question.ids.values[user] : user);
  }
  request->allocations.assign(question.allocations,
                              question.allocations + question.allocation_count);
  request->item = make_item(question, *request);
  return request;
}

}  // namespace bmdr::detail
