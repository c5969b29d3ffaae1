#include "answers.hpp"

#include <algorithm>
#include <cstring>

#include "text.hpp"

namespace bmdr::detail {
namespace {

void copy_status(const bmdr_answer& from, bmdr_answer& to) noexcept {
  to.last_status = from.last_status;
  to.last_tag = from.last_tag;
  copy_text(from.last_message, to.last_message);
}

}  // namespace

std::optional<std::size_t> Answers::find(std::uint64_t key) const noexcept {
  for (std::size_t place = 0; place < owners_.size(); ++place) {
    if (owners_[place].present && owners_[place].key == key) return place;
  }
  return std::nullopt;
}

std::optional<std::size_t> Answers::claim(std::uint64_t key) noexcept {
  for (std::size_t place = 0; place < owners_.size(); ++place) {
    if (owners_[place].present) continue;
    records_[place].store({key, 0, {}});
    owners_[place].key = key;
    owners_[place].present = true;
    return place;
  }
  return std::nullopt;
}

void Answers::release(std::size_t place) noexcept { owners_[place].present = false; }

void Answers::widen(std::size_t place) {
  auto& own = further_[place];
  if (!own) own = std::make_unique<std::array<Published<Record>, BMDR_MAX_ALLOCATIONS - 1>>();
}

void Answers::publish(std::size_t place, const Outcome& outcome,
                      Clock::time_point submitted) noexcept {
  Record record{owners_[place].key, submitted.time_since_epoch().count(), {}};
  for (std::size_t i = 0; i < outcome.further.size(); ++i) {
    record.answer = outcome.further[i];
    (*further_[place])[i].store(record);
  }
  if (outcome.last_status == BMDR_OK) {
    record.answer = static_cast<const bmdr_answer&>(outcome);
  } else {
    records_[place].load(record);
    copy_status(outcome, record.answer);
  }
  records_[place].store(record);
}

bmdr_freshness Answers::look_up(std::uint64_t key, std::uint32_t allocation, double max_age_s,
                                bmdr_answer& answer) const noexcept {
  Record record;
  const auto place = find(key);
  if (place) records_[*place].load(record);
  if (place && record.key == key && allocation > 0) {
    Record own{key, 0, {}};
    if (allocation < record.answer.allocation_count) (*further_[*place])[allocation - 1].load(own);
    if (own.submitted <= record.submitted) copy_status(record.answer, own.answer);
    record = own;
  }
  // The place may have gone to another key since it was found.
  if (!place || record.key != key) record = {};
  record.answer.size = answer.size;
  std::memcpy(&answer, &record.answer, std::min(answer.size, sizeof answer));
  if (answer.kind == 0) return BMDR_MISSING;
  const Clock::time_point submitted{Clock::duration(record.submitted)};
  answer.age_s = Seconds(Clock::now() - submitted).count();
  return answer.age_s <= max_age_s ? BMDR_FRESH : BMDR_STALE;
}

}  // namespace bmdr::detail
