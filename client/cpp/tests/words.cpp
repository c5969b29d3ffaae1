#include "words.hpp"

#include <cstring>

Words::Words(std::istream& line) {
  const auto digit = [](char c) { return c <= '9' ? c - '0' : c - 'a' + 10; };
  for (std::string word; line >> word;) {
    const std::size_t equals = word.find('=');
    Bytes bytes((word.size() - equals - 1) / 2);
    const char* hex = word.data() + equals + 1;
    for (char& byte : bytes) {
      byte = static_cast<char>(digit(hex[0]) * 16 + digit(hex[1]));
      hex += 2;
    }
    fields_.emplace(word.substr(0, equals), std::move(bytes));
  }
}

template <typename T>
void Words::array(const char* name, const T*& values, std::size_t& count) const {
  const auto found = fields_.find(name);
  if (found == fields_.end()) return;
  values = reinterpret_cast<const T*>(found->second.data());
  count = found->second.size() / sizeof(T);
}

template <typename T>
void Words::scalar(const char* name, T& field) const {
  const auto found = fields_.find(name);
  if (found != fields_.end()) std::memcpy(&field, found->second.data(), sizeof field);
}

template <typename List>
void Words::list(const char* name, List& field) const {
  array(name, field.values, field.count);
}

void Words::text(const char* name, const char*& field) const {
  std::size_t length = 0;
  array(name, field, length);
}

#define READ(how, name) how(#name, made.name)

bmdr::Settings Words::settings() const {
  bmdr::Settings made;
  READ(text, address), READ(scalar, timeout_s), READ(scalar, retries), READ(scalar, max_keys);
  READ(scalar, max_waiting), READ(scalar, max_in_flight), READ(scalar, tls), READ(text, tls_ca),
      READ(text, tls_cert);
  READ(text, tls_key), READ(text, tls_server_name);
  return made;
}

bmdr::Question Words::question() {
  bmdr::Question made(0);
  READ(scalar, kind), READ(scalar, tag), READ(list, ids), READ(scalar, res), READ(scalar, rx);
  READ(scalar, columns), READ(list, streams), READ(list, power), READ(list, target_snr_db);
  READ(list, noise_var), READ(list, noise_var_db), READ(list, covariance);
  READ(list, error_covariance), READ(scalar, dmrs_error), READ(scalar, skip_invalid);
  READ(scalar, skip_empty), READ(text, detector), READ(text, family), READ(text, model);
  READ(list, modulation), READ(scalar, prbs), READ(scalar, symbols), READ(scalar, overhead);
  READ(text, decoder), READ(list, table), READ(list, offset_db), READ(list, sounding_error);
  READ(list, correlation), READ(list, allocated), READ(list, mcs), READ(list, rv);
  READ(list, target_bler), READ(list, max_mcs), READ(list, weights), READ(scalar, max_streams);
  READ(list, x_overhead), READ(text, mapping_type);
  READ(scalar, retransmissions), READ(list, rv_sequence), READ(text, profile);
  READ(text, estimator), READ(list, dmrs_symbols), READ(scalar, spacing_khz), READ(list, evm);
  READ(list, doppler_hz), READ(list, headroom_prbs), READ(list, reserved_res);
  READ(list, unseen_fading), READ(scalar, max_users), READ(list, codebook), READ(list, max_rank);
  READ(list, full_power), READ(list, buffer_bits), READ(list, fixed_rank), READ(list, fixed_tpmi);
  READ(list, allocated_prbs), READ(scalar, band_prbs);
  array("allocations", made.allocations, made.allocation_count);
  std::size_t floats = 0;
  array("h", made.h, floats);
  array("earlier", made.earlier, made.earlier_count);
  array("fixed", made.fixed, made.fixed_count);
  for (bmdr_matrices* matrices : {&made.covariance, &made.error_covariance}) {
    if (made.rx > 0) matrices->count /= std::size_t{2} * made.rx * made.rx;
  }
  READ(text, srs.stack), READ(scalar, srs.prbs), READ(scalar, srs.antennas);
  READ(scalar, srs.interval_s), READ(scalar, srs.age_s);
  // Each is the struct, with 1 for the pointer that applies, and then what that points to.
  for (const auto& [name, bytes] : fields_) {
    if (name != "report" && name != "older") continue;
    bmdr_srs_report& report = (name == "older" ? older_ : reports_).emplace_back();
    std::memcpy(&report, bytes.data(), sizeof report);
    const char* values = bytes.data() + sizeof report;
    if (report.data != nullptr) report.data = values;
    if (report.matrix != nullptr) report.matrix = reinterpret_cast<const float*>(values);
  }
  made.srs.reports = reports_.data();
  made.srs.count = reports_.size();
  made.srs.older = older_.empty() ? nullptr : older_.data();
  return made;
}

bmdr::OuterLoop Words::outer_loop() const {
  bmdr::OuterLoop made;
  READ(scalar, target_bler), READ(scalar, step_db), READ(scalar, table), READ(scalar, max_mcs);
  return made;
}
