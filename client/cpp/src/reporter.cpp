#include "reporter.hpp"

#include <algorithm>
#include <exception>

#include "bmdr/v1/bmdr.pb.h"

namespace bmdr::detail {
namespace {

constexpr char kMethod[] = "/bmdr.v1.BmdrService/ReportOutcomes";
constexpr auto kPeriod = std::chrono::milliseconds(250);
constexpr auto kTimeout = std::chrono::seconds(1);
constexpr int kMostProfiles = 256;

}  // namespace

Clock::time_point Reporter::advance() noexcept {
  try {
    if (const auto status = call_ ? Transport::status(*call_) : std::nullopt) {
      call_.reset();
      // After any other failure, the server may have counted them.
      const bool unheard = *status == BMDR_UNAVAILABLE || *status == BMDR_UNIMPLEMENTED ||
                           *status == BMDR_RESOURCE_EXHAUSTED;
      if (*status != BMDR_OK) replica_ = (replica_ + 1) % replicas_;
      if (unheard && ++tries_ < replicas_) {
        send();
      } else {
        (*status == BMDR_OK ? queue_.sent : queue_.dropped) += blocks_;
      }
    }
    if (!call_ && Clock::now() >= due_) {
      due_ = Clock::now() + kPeriod;
      take();
      if (blocks_ > 0) send();
    }
  } catch (const std::exception&) {  // Memory has run out.
    queue_.dropped += blocks_;
  }
  return call_ ? Clock::time_point::max() : due_;
}

void Reporter::take() {
  v1::ReportOutcomesRequest request;
  auto& entries = *request.mutable_blocks();
  blocks_ = tries_ = 0;
  for (Block block{};
       blocks_ < BlockQueue::kSize && entries.size() < kMostProfiles && queue_.pop(block);) {
    ++blocks_;
    const auto found = std::find_if(entries.begin(), entries.end(), [&](const auto& entry) {
      return entry.profile() == block.profile.data();
    });
    const bool is_new = found == entries.end();
    v1::BlockOutcomes& entry = is_new ? *entries.Add() : *found;
    if (is_new) entry.set_profile(block.profile.data());
    entry.add_bler(block.bler);
    entry.add_ack(block.ack);
  }
  request_ = request.SerializeAsString();
}

void Reporter::send() {
  for (std::size_t step = 0; step < replicas_ && transport_.is_shunned(replica_); ++step) {
    replica_ = (replica_ + 1) % replicas_;
  }
  call_ = transport_.call(replica_, kMethod, request_, Clock::now() + kTimeout);
}

}  // namespace bmdr::detail
