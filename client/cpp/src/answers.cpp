#include "answers.hpp"

#include "text.hpp"

namespace bmdr::detail {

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

void Answers::publish(std::size_t place, const bmdr_answer& outcome,
                      Clock::time_point submitted) noexcept {
  Record record{owners_[place].key, submitted.time_since_epoch().count(), outcome};
  if (outcome.last_status != BMDR_OK) {
    records_[place].load(record);
    record.answer.last_status = outcome.last_status;
    record.answer.last_tag = outcome.last_tag;
    copy_text(outcome.last_message, record.answer.last_message);
  }
  records_[place].store(record);
}

bmdr_freshness Answers::look_up(std::uint64_t key, double max_age_s,
                                bmdr_answer& answer) const noexcept {
  Record record;
  const auto place = find(key);
  if (place) records_[*place].load(record);
  // The place may have gone to another key since it was found.
  if (!place || record.key != key) record = {};
  record.answer.size = answer.size;
  answer = record.answer;
  if (answer.kind == 0) return BMDR_MISSING;
  const Clock::time_point submitted{Clock::duration(record.submitted)};
  answer.age_s = Seconds(Clock::now() - submitted).count();
  return answer.age_s <= max_age_s ? BMDR_FRESH : BMDR_STALE;
}

}  // namespace bmdr::detail
