#include "request.hpp"

#include <algorithm>
#include <numeric>

#include "encode.hpp"
#include "refusal.hpp"

namespace bmdr::detail {
namespace {

constexpr std::size_t kMaxColumns = 256, kMaxAntennas = 256, kMaxStreams = 16, kMaxPrbs = 275;
constexpr std::size_t kMaxTransmissions = 16, kMaxDmrsSymbols = 4;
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
  only(!predict, "symbols", q.symbols != kDefaultSymbols);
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
  only(!predict, "sounding", q.sounding);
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

// The default of symbols cannot be told from a 12 that is meant to replace the profile's.
void check_symbols(const bmdr_question& q) {
  check_pointer("dmrs_symbols", q.dmrs_symbols.values, q.dmrs_symbols.count);
  if (q.dmrs_symbols.count > kMaxDmrsSymbols) {
    refuse("dmrs_symbols: ", q.dmrs_symbols.count, " symbols, but at most ", kMaxDmrsSymbols);
  }
  if (has_profile(q) && q.symbols == kDefaultSymbols && q.dmrs_symbols.count == 0) {
    refuse("symbols: with a profile, set 0 for its own; for 12, give dmrs_symbols too");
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

void take_reports(const bmdr_question& q, Request& request) {
  check_pointer("reports", q.reports, q.report_count);
  if (q.res || q.rx || q.columns || q.streams.count) {
    refuse("reports: they tell res, rx, columns and streams, so leave those unset");
  }
  request.reports = read_reports(q.reports, q.report_count);
  request.shape = shape_of(request.reports);
  check_shape("reports", request.shape, q.kind);
  for (const Report& report : request.reports) {
    request.streams.push_back(static_cast<std::uint32_t>(report.ports));
  }
}

void take_sounding(bmdr_question& q) {
  if (q.h || q.report_count || q.res || q.rx || q.columns || q.streams.count ||
      q.sounding_error.count || q.unseen_fading.count) {
    refuse("sounding: it has h, its shape, streams, sounding_error and unseen_fading, so leave ",
           "those and reports unset");
  }
  q.h = q.sounding->h;
  q.res = q.sounding->res, q.rx = q.sounding->rx, q.columns = q.sounding->columns;
  q.streams = q.sounding->streams;
  q.sounding_error = q.sounding->sounding_error;
  q.unseen_fading = q.sounding->unseen_fading;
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

std::unique_ptr<Request> make_request(bmdr_question question) {
  auto request = std::make_unique<Request>();
  request->submitted = Clock::now();
  request->kind = question.kind;
  request->tag = question.tag;
  check_kind(question);
  check_symbols(question);
  if (question.sounding != nullptr) take_sounding(question);
  if ((question.h != nullptr) == (question.report_count > 0))
    refuse("give either h or reports, or a sounding");
  if (question.h != nullptr) {
    take_h(question, *request);
  } else {
    take_reports(question, *request);
  }
  check_lists(question, request->shape, request->streams.size());
  for (std::uint32_t user = 0; user < request->streams.size(); ++user) {
    request->ids.push_back(question.ids.count > 0 ? question.ids.values[user] : user);
  }
  request->allocations.assign(question.allocations,
                              question.allocations + question.allocation_count);
  request->needs = needs_of(question);
  request->draft = make_draft(question, *request);
  return request;
}

std::unique_ptr<Request> make_probe() {
  const float h[] = {1, 0};
  const std::uint32_t mcs = 0;
  bmdr_question question;
  bmdr_question_init(&question, sizeof question);
  question.kind = BMDR_PREDICT_BLER;
  question.h = h;
  question.res = question.rx = question.columns = question.prbs = 1;
  question.mcs = {&mcs, 1};
  question.detector = "lmmse";
  return make_request(question);
}

}  // namespace bmdr::detail
