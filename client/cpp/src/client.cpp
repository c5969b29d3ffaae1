// The C boundary.
#include "bmdr/client.h"

#include <algorithm>
#include <cstddef>
#include <string_view>

#include "boundary.hpp"
#include "mailbox.hpp"
#include "worker.hpp"

using namespace bmdr::detail;

struct bmdr_client {
  explicit bmdr_client(const bmdr_settings& settings)
      : mailbox(settings.max_keys, settings.max_waiting), worker(mailbox, blocks, settings) {}

  Mailbox mailbox;
  BlockQueue blocks;
  Worker worker;
};

namespace {

constexpr std::uint32_t kMaxKeys = 1024;  // A look-up searches them in order.
constexpr double kMaxTimeoutSeconds = 1e6;
constexpr std::uint32_t kDefaultInFlight = 8;
constexpr std::size_t kFirstSettingsSize = offsetof(bmdr_settings, max_in_flight);
constexpr std::size_t kFirstQuestionSize = offsetof(bmdr_question, retransmissions);
constexpr std::size_t kFirstAnswerSize = offsetof(bmdr_answer, cdm_groups);

void check_timeout(double timeout_s) {
  if (!(timeout_s > 0 && timeout_s <= kMaxTimeoutSeconds)) {
    refuse("timeout_s: expected above 0 and up to ", kMaxTimeoutSeconds, ", got ", timeout_s);
  }
}

void check_limits(const bmdr_settings& settings) {
  check_timeout(settings.timeout_s);
  if (settings.max_keys < 1 || settings.max_keys > kMaxKeys) {
    refuse("max_keys: expected 1 to ", kMaxKeys, ", got ", settings.max_keys);
  }
  if (settings.max_waiting < 1) refuse("max_waiting: expected at least 1");
}

}  // namespace

void bmdr_settings_init(bmdr_settings* settings, size_t size) {
  bmdr_settings defaults{};
  defaults.address = "127.0.0.1:50051";
  defaults.timeout_s = 10;
  defaults.retries = 5;
  defaults.max_keys = 64;
  defaults.max_waiting = 64;
  initialise(settings, size, defaults);
}

void bmdr_question_init(bmdr_question* question, size_t size) {
  bmdr_question defaults{};
  defaults.retransmissions = kNotGiven;
  initialise(question, size, defaults);
}

void bmdr_answer_init(bmdr_answer* answer, size_t size) { initialise(answer, size, {}); }

bmdr_status bmdr_create(const bmdr_settings* settings, bmdr_client** client) {
  return guarded([&] {
    if (client == nullptr) refuse("client: NULL");
    *client = nullptr;
    bmdr_settings whole = checked("settings", settings, kFirstSettingsSize);
    if (whole.max_in_flight == 0) whole.max_in_flight = kDefaultInFlight;
    check_limits(whole);
    *client = new bmdr_client(whole);
  });
}

bmdr_status bmdr_wait_until_ready(bmdr_client* client, double timeout_s) {
  return guarded([&] {
    if (client == nullptr) refuse("client: NULL");
    check_timeout(timeout_s);
    client->worker.wait_until_ready(Clock::now() + ticks(timeout_s));
  });
}

void bmdr_destroy(bmdr_client* client) { delete client; }

bmdr_status bmdr_submit(bmdr_client* client, uint64_t key, const bmdr_question* question) {
  return guarded([&] {
    if (client == nullptr) refuse("client: NULL");
    client->mailbox.post(key, make_request(checked("question", question, kFirstQuestionSize)));
    client->worker.wake();
  });
}

bmdr_freshness bmdr_look_up(const bmdr_client* client, uint64_t key, double max_age_s,
                            bmdr_answer* answer) {
  return bmdr_look_up_grant(client, key, 0, max_age_s, answer);
}

bmdr_freshness bmdr_look_up_grant(const bmdr_client* client, uint64_t key, uint32_t allocation,
                                  double max_age_s, bmdr_answer* answer) {
  if (client == nullptr || answer == nullptr || answer->size < kFirstAnswerSize)
    return BMDR_MISSING;
  return client->mailbox.answers().look_up(key, allocation, max_age_s, *answer);
}

void bmdr_forget(bmdr_client* client, uint64_t key) {
  if (client != nullptr) guarded([&] { client->mailbox.forget(key); });
}

bmdr_status bmdr_report_outcome(bmdr_client* client, double bler, bool ack, const char* profile) {
  Block block{bler, ack, {}};
  const bmdr_status status = guarded([&] {
    if (client == nullptr) refuse("client: NULL");
    if (!(bler >= 0 && bler <= 1)) refuse("bler: expected 0 to 1, got ", bler);
    const std::string_view name = profile == nullptr ? "" : profile;
    const auto is_ascii = [](unsigned char letter) { return letter < 0x80; };
    if (name.size() > kLongestProfile || !std::all_of(name.begin(), name.end(), is_ascii)) {
      refuse("profile: no profile can be called '", name, "'");
    }
    name.copy(block.profile.data(), name.size());
  });
  if (status != BMDR_OK || client->blocks.push(block)) return status;
  copy_text("the queue of outcomes is full", last_error);
  return BMDR_QUEUE_FULL;
}

uint64_t bmdr_count(const bmdr_client* client, bmdr_counter counter) {
  if (client == nullptr) return 0;
  if (counter == BMDR_OUTCOMES_SENT) return client->blocks.sent;
  if (counter == BMDR_OUTCOMES_DROPPED) return client->blocks.dropped;
  return client->mailbox.count(counter);
}

const char* bmdr_last_error(void) { return last_error; }
