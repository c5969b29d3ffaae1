#include "mailbox.hpp"

#include <algorithm>
#include <utility>

#include "refusal.hpp"

namespace bmdr::detail {

Mailbox::Mailbox(std::size_t max_keys, std::size_t max_waiting)
    : max_waiting_(max_waiting), answers_(max_keys), settled_(max_keys) {
  waiting_.reserve(max_keys);
}

void Mailbox::post(std::uint64_t key, std::unique_ptr<Request> request) {
  const std::lock_guard lock(mutex_);
  auto place = answers_.find(key);
  const auto older = place ? waiting_at(*place) : waiting_.end();
  if (older == waiting_.end() && waiting_.size() == max_waiting_) {
    throw Refusal(BMDR_QUEUE_FULL, "the queue is full: max_waiting other keys have a question");
  }
  if (!place) place = answers_.claim(key);
  if (!place) throw Refusal(BMDR_TOO_MANY_KEYS, "max_keys keys are in use; forget one");
  if (request->allocations.size() > 1) answers_.widen(*place);
  request->place = *place;
  request->serial = ++serial_;
  ++counts_[BMDR_SUBMITTED];
  if (older == waiting_.end()) {
    waiting_.push_back(std::move(request));
  } else {
    older->swap(request);  // The older one is freed after the lock.
    ++counts_[BMDR_SUPERSEDED];
  }
}

void Mailbox::forget(std::uint64_t key) {
  const std::lock_guard lock(mutex_);
  const auto place = answers_.find(key);
  if (!place) return;
  if (remove(waiting_at(*place))) ++counts_[BMDR_SUPERSEDED];
  settled_[*place] = serial_;
  answers_.release(*place);
}

std::uint64_t Mailbox::count(bmdr_counter counter) const noexcept {
  const auto index = static_cast<std::size_t>(counter);
  return index < counts_.size() ? counts_[index].load() : 0;
}

std::unique_ptr<Request> Mailbox::take(const std::vector<const Request*>& open) {
  const std::lock_guard lock(mutex_);
  return remove(std::find_if(waiting_.begin(), waiting_.end(), [&](const auto& request) {
    return std::none_of(open.begin(), open.end(), [&](const Request* other) {
      return other->place == request->place && !is_obsolete(*other);
    });
  }));
}

void Mailbox::renew(std::unique_ptr<Request>& request) {
  std::unique_ptr<Request> other;
  const std::lock_guard lock(mutex_);
  if (!is_obsolete(*request)) {
    other = remove(waiting_at(request->place));
    if (!other) return;
  }
  request.swap(other);
  ++counts_[BMDR_SUPERSEDED];
}

void Mailbox::finish(const Request& request, const Outcome& outcome) {
  const std::lock_guard lock(mutex_);
  if (is_obsolete(request)) {
    ++counts_[BMDR_SUPERSEDED];
    return;
  }
  settled_[request.place] = request.serial;
  answers_.publish(request.place, outcome, request.submitted);
  ++counts_[outcome.last_status == BMDR_OK ? BMDR_ANSWERED : BMDR_FAILED];
}

Mailbox::Queue::iterator Mailbox::waiting_at(std::size_t place) {
  return std::find_if(waiting_.begin(), waiting_.end(),
                      [place](const auto& request) { return request->place == place; });
}

std::unique_ptr<Request> Mailbox::remove(Queue::iterator position) {
  if (position == waiting_.end()) return nullptr;
  auto request = std::move(*position);
  waiting_.erase(position);
  return request;
}

bool Mailbox::is_obsolete(const Request& request) const {
  return request.serial <= settled_[request.place];
}

}  // namespace bmdr::detail
