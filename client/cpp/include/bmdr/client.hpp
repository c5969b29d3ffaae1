// The bmdr client for C++. client.h documents the fields and the calls.
#ifndef BMDR_CLIENT_HPP
#define BMDR_CLIENT_HPP

#include <chrono>
#include <cstdint>
#include <memory>
#include <stdexcept>

#include "bmdr/client.h"

namespace bmdr {

struct Settings : bmdr_settings {
  Settings() noexcept : bmdr_settings() { bmdr_settings_init(this, sizeof(bmdr_settings)); }
};

// It points to the caller's arrays, which need last only until submit returns.
struct Question : bmdr_question {
  explicit Question(bmdr_kind asked) noexcept : bmdr_question() {
    bmdr_question_init(this, sizeof(bmdr_question));
    kind = asked;
  }
};

struct Answer : bmdr_answer {
  Answer() noexcept : bmdr_answer() { bmdr_answer_init(this, sizeof(bmdr_answer)); }

  const bmdr_link* begin() const noexcept { return users; }
  const bmdr_link* end() const noexcept { return users + user_count; }
};

struct OuterLoop : bmdr_outer_loop {
  OuterLoop() noexcept : bmdr_outer_loop() { bmdr_outer_loop_init(this, sizeof(bmdr_outer_loop)); }

  bmdr_status update(std::int32_t mcs, bool ack, double& offset_db) const noexcept {
    return bmdr_outer_loop_update(this, mcs, ack, &offset_db);
  }
};

class Client {
 public:
  // Throws std::invalid_argument for bad settings, and std::runtime_error for want of resources.
  explicit Client(const bmdr_settings& settings = Settings()) {
    bmdr_client* created = nullptr;
    const bmdr_status status = bmdr_create(&settings, &created);
    if (status == BMDR_INVALID_ARGUMENT) throw std::invalid_argument(bmdr_last_error());
    if (status != BMDR_OK) throw std::runtime_error(bmdr_last_error());
    client_.reset(created);
  }

  bool wait_until_ready(std::chrono::duration<double> timeout) noexcept {
    return bmdr_wait_until_ready(client_.get(), timeout.count()) == BMDR_OK;
  }

  // bmdr_last_error() has the cause of a refusal.
  bmdr_status submit(std::uint64_t key, const bmdr_question& question) noexcept {
    return bmdr_submit(client_.get(), key, &question);
  }

  bmdr_freshness look_up(std::uint64_t key, std::chrono::duration<double> max_age,
                         bmdr_answer& answer) const noexcept {
    return bmdr_look_up(client_.get(), key, max_age.count(), &answer);
  }

  bmdr_freshness look_up_grant(std::uint64_t key, std::uint32_t allocation,
                               std::chrono::duration<double> max_age,
                               bmdr_answer& answer) const noexcept {
    return bmdr_look_up_grant(client_.get(), key, allocation, max_age.count(), &answer);
  }

  void forget(std::uint64_t key) noexcept { bmdr_forget(client_.get(), key); }

  bmdr_status report_outcome(double bler, bool ack, const char* profile = nullptr) noexcept {
    return bmdr_report_outcome(client_.get(), bler, ack, profile);
  }

  std::uint64_t count(bmdr_counter counter) const noexcept {
    return bmdr_count(client_.get(), counter);
  }

 private:
  std::unique_ptr<bmdr_client, void (*)(bmdr_client*)> client_{nullptr, bmdr_destroy};
};

}  // namespace bmdr

#endif
