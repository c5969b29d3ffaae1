#include "decode.hpp"

#include <bitset>

#include "bmdr/v1/bmdr.pb.h"
#include "text.hpp"

namespace bmdr::detail {
namespace {

// The next user of the answer, on all its ports. Null if the request has no such user.
bmdr_link* add_user(const Request& request, std::uint32_t user, bmdr_answer& answer) {
  if (user >= request.ids.size() || answer.user_count == BMDR_MAX_USERS) return nullptr;
  bmdr_link& link = answer.users[answer.user_count++];
  link.user = user;
  link.id = request.ids[user];
  link.rank = request.streams[user];
  link.ports = (1U << link.rank) - 1;
  link.mcs = BMDR_NO_MCS;
  link.tpmi = BMDR_NO_TPMI;
  return &link;
}

void read_link(const v1::UserLink& message, bmdr_link& link) {
  if (message.has_mcs()) link.mcs = static_cast<std::int32_t>(message.mcs());
  link.modulation = message.modulation();
  link.tb_size = message.tb_size();
  link.coded_bits = message.coded_bits();
  link.rv = message.rv();
  link.code_rate = message.code_rate();
  link.bmdr = message.bmdr();
  link.bler = message.bler();
  link.conditional_bler = message.conditional_bler();
  link.throughput = message.throughput();
  link.sinr_db = message.sinr_db();
  link.mean_sinr_db = message.mean_sinr_db();
  link.spread_db = message.spread_db();
  link.llr_tail = message.llr_tail();
}

void read_link(double bmdr, bmdr_link& link) { link.bmdr = bmdr; }

void read_provenance(const v1::Provenance& provenance, bmdr_answer& answer) {
  std::string warnings;
  for (const std::string& warning : provenance.warnings()) {
    warnings.append(warnings.empty() ? "" : "\n").append(warning);
  }
  copy_text(warnings, answer.warnings);
  copy_text(provenance.model(), answer.model);
  answer.skipped_res = static_cast<std::uint32_t>(provenance.skipped_size());
}

template <typename Results>
bool read_users(const Request& request, const Results& results, const v1::Provenance& provenance,
                bmdr_answer& answer) {
  for (const auto& result : results) {
    bmdr_link* link = add_user(request, answer.user_count, answer);
    if (link == nullptr) return false;
    read_link(result, *link);
  }
  read_provenance(provenance, answer);
  return answer.user_count == request.ids.size();
}

bool read_group(const Request& request, const v1::ChooseGroupResponse& group, bmdr_answer& answer) {
  for (const v1::GroupMember& member : group.members()) {
    bmdr_link* link = add_user(request, member.user(), answer);
    if (link == nullptr) return false;
    std::bitset<32> ports, dmrs_ports;
    for (const std::uint32_t port : member.ports()) {
      if (port >= link->rank) return false;
      ports.set(port);
    }
    for (const std::uint32_t port : member.dmrs_ports()) {
      if (port >= dmrs_ports.size()) return false;
      dmrs_ports.set(port);
    }
    link->ports = static_cast<std::uint32_t>(ports.to_ulong());
    link->dmrs_ports = static_cast<std::uint32_t>(dmrs_ports.to_ulong());
    link->rank = member.rank();
    if (member.has_tpmi()) link->tpmi = static_cast<std::int32_t>(member.tpmi());
    read_link(member.link(), *link);
  }
  answer.weighted_throughput = group.weighted_throughput();
  answer.cdm_groups = group.cdm_groups();
  read_provenance(group.provenance(), answer);
  return true;
}

bool read_grants(const Request& request, const v1::ChooseGrantsResponse& message,
                 Outcome& outcome) {
  const std::size_t count = request.allocations.size();
  if (static_cast<std::size_t>(message.grants_size()) != count) return false;
  outcome.allocation_count = static_cast<std::uint32_t>(count);
  outcome.further.assign(count - 1, outcome);
  for (std::size_t i = 0; i < count; ++i) {
    bmdr_answer& answer = i == 0 ? outcome : outcome.further[i - 1];
    answer.allocation = request.allocations[i];
    if (!read_group(request, message.grants(static_cast<int>(i)), answer)) return false;
  }
  return true;
}

// A response of another kind reads as an empty one, which has too few users.
bool read_answer(const Request& request, const v1::Outcome& outcome, Outcome& answer) {
  switch (request.kind) {
    case BMDR_PREDICT:
      return read_users(request, outcome.predict().bmdr(), outcome.predict().provenance(), answer);
    case BMDR_PREDICT_BLER:
      return read_users(request, outcome.predict_bler().users(),
                        outcome.predict_bler().provenance(), answer);
    case BMDR_SELECT_MCS:
      return read_users(request, outcome.select_mcs().users(), outcome.select_mcs().provenance(),
                        answer);
    case BMDR_CHOOSE_GRANTS:
      return read_grants(request, outcome.choose_grants(), answer);
    default:
      return outcome.has_choose_group() && read_group(request, outcome.choose_group(), answer);
  }
}

}  // namespace

Outcome decode_outcome(const Request& request, const std::string& response) {
  v1::StreamResponse message;
  if (message.ParseFromString(response)) {
    const v1::Outcome& outcome = message.outcome();
    if (outcome.code() != 0) {
      return failure(request, static_cast<bmdr_status>(outcome.code()), outcome.message());
    }
    Outcome answer{};
    answer.kind = request.kind;
    answer.tag = answer.last_tag = request.tag;
    if (read_answer(request, outcome, answer)) return answer;
  }
  return failure(request, BMDR_INTERNAL, "the server's answer does not fit the question");
}

Outcome failure(const Request& request, bmdr_status status, std::string_view message) noexcept {
  Outcome answer{};
  answer.last_status = status;
  answer.last_tag = request.tag;
  copy_text(message, answer.last_message);
  return answer;
}

}  // namespace bmdr::detail
