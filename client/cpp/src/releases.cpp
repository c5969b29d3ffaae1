#include "releases.hpp"

#include <algorithm>

#include "request.hpp"

namespace bmdr::detail {
namespace {

// An old server may also refuse a question only because it has misread it.
bool is_about_the_question(bmdr_status status) {
  return status == BMDR_OK || status == BMDR_INVALID_ARGUMENT || status == BMDR_NOT_FOUND;
}

bool needs_at_most_0_3(const std::vector<Need>& needs) {
  return std::all_of(needs.begin(), needs.end(),
                     [](const Need& need) { return need.since == Release::k0_3; });
}

}  // namespace

std::vector<Need> needs_of(const bmdr_question& q) {
  std::vector<Need> needs;
  const auto need = [&needs](Release since, const char* name, bool is_given) {
    if (is_given) needs.push_back({name, since});
  };
  const Release old = Release::k0_3, strict = Release::kStrict;
  const Release harq = chooses_users(q.kind) ? strict : old;
  need(old, "choose_group", q.kind == BMDR_CHOOSE_GROUP);
  need(old, "dmrs_error", q.dmrs_error != 0);
  need(old, "decoder", has_decoder(q));
  need(old, "table", differs(q.table));
  need(old, "target_bler", differs(q.target_bler));
  need(strict, "choose_grants", q.kind == BMDR_CHOOSE_GRANTS);
  need(strict, "retransmissions", has_retransmissions(q));
  need(strict, "profile", has_profile(q));
  need(strict, "estimator", q.estimator != nullptr);
  need(strict, "spacing_khz", has_spacing(q));
  need(strict, "max_users", q.max_users != 0);
  need(strict, "band_prbs", q.band_prbs != 0);
  need(strict, "mapping_type", q.mapping_type != nullptr);
  need(harq, "earlier", q.earlier_count > 0);
#define LIST(since, name) need(since, #name, q.name.count > 0)
  LIST(old, sounding_error), LIST(old, correlation), LIST(old, allocated), LIST(old, max_mcs);
  LIST(harq, rv), LIST(strict, rv_sequence), LIST(strict, dmrs_symbols), LIST(strict, evm);
  LIST(strict, doppler_hz), LIST(strict, headroom_prbs), LIST(strict, reserved_res);
  LIST(strict, unseen_fading), LIST(strict, codebook), LIST(strict, max_rank);
  LIST(strict, full_power), LIST(strict, buffer_bits), LIST(strict, fixed_tpmi);
  LIST(strict, allocated_prbs), LIST(strict, x_overhead);
#undef LIST
  return needs;
}

bool is_in_doubt(const std::vector<Need>& needs, Release release, bmdr_status status) {
  return release == Release::kUnknown && is_about_the_question(status) && !needs.empty() &&
         needs_at_most_0_3(needs);
}

std::optional<std::string> too_old(const std::vector<Need>& needs, Release release,
                                   bmdr_status status) {
  if (!is_about_the_question(status)) return std::nullopt;
  const Release guess = needs_at_most_0_3(needs) ? Release::k0_1 : Release::k0_3;
  std::string unknown;
  for (const Need& need : needs) {
    if (need.since > (release == Release::kUnknown ? guess : release)) {
      unknown.append(unknown.empty() ? "" : ", ").append(need.name);
    }
  }
  if (unknown.empty()) return std::nullopt;
  const std::string server = release == Release::k0_1 ? "0.1.0" : "0.3.0 or older";
  return "the server, of release " + server + ", does not know " + unknown + "; upgrade it";
}

}  // namespace bmdr::detail
