// The C boundary.
#include "bmdr/client.h"

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <exception>

#include "mailbox.hpp"
#include "refusal.hpp"
#include "text.hpp"
#include "worker.hpp"

using namespace bmdr::detail;

struct bmdr_client {
  explicit bmdr_client(const bmdr_settings& settings)
      : mailbox(settings.max_keys, settings.max_waiting),
        worker(mailbox, parse_addresses(settings.address), settings) {}

  Mailbox mailbox;
  Worker worker;
};

namespace {

constexpr std::uint32_t kMaxKeys = 1024;  // A look-up searches them in order.
constexpr double kMaxTimeoutSeconds = 1e6;
constexpr std::size_t kFirstQuestionSize = offsetof(bmdr_question, retransmissions);

thread_local char last_error[512];

template <typename Action>
bmdr_status guarded(const Action& action) noexcept {
  try {
    action();
    return BMDR_OK;
  } catch (const Refusal& refusal) {
    copy_text(refusal.what(), last_error);
    return refusal.status;
  } catch (const std::exception& error) {
    copy_text(error.what(), last_error);
    return BMDR_INTERNAL;
  }
}

template <typename Struct>
void initialise(Struct* target, std::size_t size, Struct defaults) {
  if (target == nullptr) return;
  defaults.size = size;
  std::memset(target, 0, size);
  std::memcpy(target, &defaults, std::min(size, sizeof defaults));
}

// A caller built with a later header has a longer struct, whose further fields must be unset. One
// built with an earlier header has at least `first_size`, and the fields that it lacks are 0.
template <typename Struct>
Struct checked(const char* name, const Struct* given, std::size_t first_size = sizeof(Struct)) {
  constexpr std::size_t kImplausible = 1 << 16;
  if (given == nullptr || given->size < first_size || given->size >= kImplausible) {
    refuse(name, ": start it with bmdr_", name, "_init");
  }
  const std::size_t shared = std::min(given->size, sizeof(Struct));
  const auto* bytes = reinterpret_cast<const unsigned char*>(given);
  if (std::any_of(bytes + shared, bytes + given->size, [](auto b) { return b != 0; })) {
    refuse(name, ": a field is set that is newer than this library");
  }
  Struct whole{};
  std::memcpy(&whole, given, shared);
  return whole;
}

void check_limits(const bmdr_settings& settings) {
  if (!(settings.timeout_s > 0 && settings.timeout_s <= kMaxTimeoutSeconds)) {
    refuse("timeout_s: expected above 0 and up to ", kMaxTimeoutSeconds, ", got ",
           settings.timeout_s);
  }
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
  defaults.symbols = kDefaultSymbols;
  defaults.retransmissions = kNotGiven;
  initialise(question, size, defaults);
}

void bmdr_answer_init(bmdr_answer* answer, size_t size) { initialise(answer, size, {}); }

bmdr_status bmdr_create(const bmdr_settings* settings, bmdr_client** client) {
  return guarded([&] {
    if (client == nullptr) refuse("client: NULL");
    *client = nullptr;
    check_limits(checked("settings", settings));
    *client = new bmdr_client(*settings);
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
  if (client == nullptr || answer == nullptr || answer->size < sizeof *answer) return BMDR_MISSING;
  return client->mailbox.answers().look_up(key, max_age_s, *answer);
}

void bmdr_forget(bmdr_client* client, uint64_t key) {
  if (client != nullptr) guarded([&] { client->mailbox.forget(key); });
}

uint64_t bmdr_count(const bmdr_client* client, bmdr_counter counter) {
  return client == nullptr ? 0 : client->mailbox.count(counter);
}

const char* bmdr_last_error(void) { return last_error; }
