#include "encode.hpp"

#include <google/protobuf/io/coded_stream.h>

#include <type_traits>

#include "bmdr/v1/bmdr.pb.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "samples are sent as they lie in memory");

namespace bmdr::detail {
namespace {

template <typename List, typename Field>
void put(const List& list, Field* field) {
  field->Add(list.values, list.values + list.count);
}

void put_matrices(const bmdr_matrices& matrices, std::size_t rx, v1::Covariance& message) {
  message.set_data(reinterpret_cast<const char*>(matrices.values),
                   matrices.count * rx * rx * 2 * sizeof(float));
}

void put_report(const bmdr_srs_report& report, v1::SrsReport& message) {
  if (report.matrix) {
    message.set_data(report.matrix, 2 * sizeof(float) * report.antennas * report.ports);
    message.set_ports(report.ports);
  } else if (report.bytes > 0) {
    message.set_data(report.data, report.bytes);
  }
  if (report.has_snr) message.set_snr_db(report.snr_db);
  message.set_comb(report.comb);
  message.set_power_offset_db(report.power_offset_db);
}

void put_srs(const bmdr_srs& srs, v1::Srs& message) {
  message.set_stack(srs.stack);
  message.set_prbs(srs.prbs);
  message.set_antennas(srs.antennas);
  message.set_interval_s(srs.interval_s);
  message.set_age_s(srs.age_s);
  for (std::size_t user = 0; user < srs.count; ++user) {
    put_report(srs.reports[user], *message.add_reports());
    if (srs.older) put_report(srs.older[user], *message.add_older());
  }
}

void put_channel(const bmdr_question& q, const Request& request, v1::Channel& channel) {
  const Shape& shape = request.shape;
  if (request.streams.size() < shape.columns) put(q.streams, channel.mutable_streams());
  if (q.srs.count > 0) put_srs(q.srs, *channel.mutable_srs());
  for (const std::size_t axis : {shape.res, shape.rx, shape.columns}) {
    if (q.h) channel.add_shape(static_cast<std::uint32_t>(axis));
  }
  put(q.power, channel.mutable_power());
  put(q.target_snr_db, channel.mutable_target_snr_db());
  put(q.noise_var, channel.mutable_noise_var());
  put(q.noise_var_db, channel.mutable_noise_var_db());
  if (q.covariance.count) put_matrices(q.covariance, shape.rx, *channel.mutable_covariance());
  if (q.error_covariance.count) {
    put_matrices(q.error_covariance, shape.rx, *channel.mutable_error_covariance());
  }
  channel.set_dmrs_error(q.dmrs_error);
  channel.set_skip_invalid(q.skip_invalid);
  channel.set_skip_empty(q.skip_empty);
}

template <typename Message>
void put_channel_and_model(const bmdr_question& q, const Request& request, Message& message) {
  put_channel(q, request, *message.mutable_channel());
  if (q.detector) message.mutable_model()->set_detector(q.detector);
  if (q.family) message.mutable_model()->set_family(q.family);
  if (q.model) message.mutable_model()->set_model(q.model);
}

template <typename Message>
void put_link_options(const bmdr_question& q, const Request& request, Message& message) {
  put_channel_and_model(q, request, message);
  v1::Allocation& allocation = *message.mutable_allocation();
  allocation.set_prbs(q.prbs);
  if (q.symbols) allocation.set_symbols(q.symbols);
  allocation.set_overhead(q.overhead);
  if (q.x_overhead.count) allocation.set_x_overhead(q.x_overhead.values[0]);
  if (q.mapping_type) allocation.set_mapping_type(q.mapping_type);
  if (q.decoder) message.set_decoder(q.decoder);
  if (q.table.count == 1) allocation.set_table(q.table.values[0]);
  if (q.table.count > 1) put(q.table, message.mutable_tables());
  put(q.offset_db, message.mutable_offset_db());
  put(q.sounding_error, message.mutable_sounding_error());
  put(q.correlation, message.mutable_correlation());
  if constexpr (!std::is_same_v<Message, v1::ChooseGrantsRequest>) {
    put(q.allocated, message.mutable_allocated());
    put(q.allocated_prbs, message.mutable_allocated_prbs());
    if (q.band_prbs) message.set_band_prbs(q.band_prbs);
  }
  if (q.profile) message.set_profile(q.profile);
  if (q.estimator) message.mutable_estimator()->set_name(q.estimator);
  put(q.dmrs_symbols, message.mutable_dmrs_symbols());
  if (q.spacing_khz) message.set_spacing_khz(q.spacing_khz);
  put(q.evm, message.mutable_evm());
  put(q.doppler_hz, message.mutable_doppler_hz());
  put(q.headroom_prbs, message.mutable_headroom_prbs());
  put(q.reserved_res, message.mutable_reserved_res());
  put(q.unseen_fading, message.mutable_unseen_fading());
}

template <typename Message>
void put_selection_options(const bmdr_question& q, const Request& request, Message& message) {
  put_link_options(q, request, message);
  if (q.target_bler.count == 1) message.set_target_bler(q.target_bler.values[0]);
  if (q.target_bler.count > 1) put(q.target_bler, message.mutable_target_blers());
  put(q.max_mcs, message.mutable_max_mcs());
  if (q.retransmissions != kNotGiven) message.set_retransmissions(q.retransmissions);
  put(q.rv_sequence, message.mutable_rv_sequence());
}

void put_earlier(const bmdr_link& link, v1::UserLink& message) {
  message.set_tb_size(link.tb_size);
  message.set_code_rate(link.code_rate);
  message.set_modulation(link.modulation);
  message.set_coded_bits(link.coded_bits);
  message.set_rv(link.rv);
  message.set_mean_sinr_db(link.mean_sinr_db);
  message.set_spread_db(link.spread_db);
  message.set_llr_tail(link.llr_tail);
  message.set_bler(link.bler);
}

template <typename Message>
void put_histories(const bmdr_question& q, std::size_t users, Message& message) {
  put(q.rv, message.mutable_rv());
  for (std::size_t user = 0; q.earlier_count > 0 && user < users; ++user) {
    v1::EarlierTransmissions& own = *message.add_earlier();
    for (std::size_t i = 0; i < q.earlier_count; ++i) {
      if (q.earlier[i].user == user) put_earlier(q.earlier[i], *own.add_transmissions());
    }
  }
}

template <typename Message>
void put_group_options(const bmdr_question& q, const Request& request, Message& message) {
  static constexpr const char* kCodebooks[] = {"non-coherent", "partial", "coherent"};
  put_selection_options(q, request, message);
  put_histories(q, request.streams.size(), message);
  put(q.weights, message.mutable_weights());
  if (q.max_streams) message.set_max_streams(q.max_streams);
  if (q.max_users) message.set_max_users(q.max_users);
  for (std::size_t i = 0; i < q.codebook.count; ++i)
    message.add_codebook(kCodebooks[q.codebook.values[i]]);
  put(q.max_rank, message.mutable_max_rank());
  put(q.full_power, message.mutable_full_power());
  put(q.buffer_bits, message.mutable_buffer_bits());
  for (std::size_t i = 0; i < q.fixed_count; ++i) {
    v1::FixedUser& fixed = *message.add_fixed();
    fixed.set_user(q.fixed[i].user);
    fixed.set_mcs(q.fixed[i].mcs);
    if (q.fixed_rank.count > 0 && q.fixed_rank.values[i] > 0) {
      fixed.set_rank(q.fixed_rank.values[i]);
      fixed.set_tpmi(q.fixed_tpmi.values[i]);
    }
    for (std::uint32_t port = 0, rest = q.fixed[i].ports; rest != 0; ++port, rest >>= 1U) {
      if (rest & 1U) fixed.add_ports(port);
    }
  }
}

// The tag and the length that open a field of bytes, or a message.
std::string opening(int field, std::size_t length) {
  using google::protobuf::io::CodedOutputStream;
  constexpr std::uint32_t kLengthDelimited = 2;
  std::uint8_t bytes[16];
  auto* end = CodedOutputStream::WriteTagToArray(field << 3U | kLengthDelimited, bytes);
  return {bytes, CodedOutputStream::WriteVarint64ToArray(length, end)};
}

}  // namespace

std::shared_ptr<const v1::Item> make_item(const bmdr_question& q, const Request& request) {
  auto item = std::make_shared<v1::Item>();
  if (q.kind == BMDR_PREDICT) {
    put_channel_and_model(q, request, *item->mutable_predict());
    put(q.modulation, item->mutable_predict()->mutable_modulation());
  } else if (q.kind == BMDR_PREDICT_BLER) {
    put_link_options(q, request, *item->mutable_predict_bler());
    put(q.mcs, item->mutable_predict_bler()->mutable_mcs());
    put_histories(q, request.streams.size(), *item->mutable_predict_bler());
  } else if (q.kind == BMDR_SELECT_MCS) {
    put_selection_options(q, request, *item->mutable_select_mcs());
  } else if (q.kind == BMDR_CHOOSE_GROUP) {
    put_group_options(q, request, *item->mutable_choose_group());
  } else {
    put_group_options(q, request, *item->mutable_choose_grants());
    for (const bmdr_prb_range& allocation : request.allocations) {
      v1::PrbRange& range = *item->mutable_choose_grants()->add_allocations();
      range.set_first(allocation.first);
      range.set_prbs(allocation.prbs);
    }
  }
  return item;
}

// Protobuf merges the parts of a message that come one after another: here the item, its timeout,
// and an item that holds only the samples.
std::string encode_head(const Request& request, double timeout_s) {
  constexpr int kChannel = v1::PredictRequest::kChannelFieldNumber;
  static_assert(v1::PredictBlerRequest::kChannelFieldNumber == kChannel &&
                v1::SelectMcsRequest::kChannelFieldNumber == kChannel &&
                v1::ChooseGroupRequest::kChannelFieldNumber == kChannel &&
                v1::ChooseGrantsRequest::kChannelFieldNumber == kChannel);
  const std::size_t samples = request.shape.floats() * sizeof(float);
  std::string head;
  // From the inside out, since each message opens with the length of all that it holds.
  const auto enclose = [&](int field) { head.insert(0, opening(field, head.size() + samples)); };
  if (samples > 0) {
    enclose(v1::Channel::kDataFieldNumber);
    enclose(kChannel);
    enclose(request.item->request_case());
  }
  v1::Item timed;
  timed.set_timeout_s(timeout_s);
  head = request.item->SerializeAsString() + timed.SerializeAsString() + head;
  enclose(v1::StreamRequest::kItemFieldNumber);
  return head;
}

}  // namespace bmdr::detail
