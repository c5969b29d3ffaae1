// Looks answers up while another thread writes them and moves keys between places. Prints how many
// look-ups saw a new answer, and how many saw one that was torn, older, or another key's.
#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstring>
#include <exception>
#include <string>
#include <thread>

#include "mailbox.hpp"

using namespace bmdr::detail;

namespace {

constexpr std::uint64_t kKeys = 3, kAllocations = 2, kEnough = 20000;
constexpr auto kLongest = std::chrono::seconds(2);

std::atomic<bool> done{false};
std::atomic<std::uint64_t> changes{0}, faults{0};

// Nearly every byte tells the tag, and the tag tells the key.
bmdr_answer answer_of(std::uint64_t tag) {
  bmdr_answer answer;
  std::memset(&answer, static_cast<int>(tag % 251), sizeof answer);
  answer.kind = BMDR_SELECT_MCS;
  answer.tag = answer.last_tag = tag;
  answer.last_status = BMDR_OK;
  answer.last_message[sizeof answer.last_message - 1] = 0;
  answer.allocation_count = kAllocations;
  return answer;
}

Outcome outcome_of(std::uint64_t tag) { return {answer_of(tag), {answer_of(tag)}}; }

std::unique_ptr<Request> request() {
  auto made = std::make_unique<Request>();
  made->allocations.resize(kAllocations);
  made->submitted = Clock::now();
  return made;
}

bool is_whole(const bmdr_answer& answer) {
  const bmdr_answer expected = answer_of(answer.tag);
  const auto same = [](const bmdr_link& a, const bmdr_link& b) {
    return a.user == b.user && a.rv == b.rv && a.reserved[2] == b.reserved[2];
  };
  return answer.last_tag == answer.tag &&
         std::equal(answer.users, answer.users + BMDR_MAX_USERS, expected.users, same) &&
         std::memcmp(answer.warnings, expected.warnings, sizeof answer.warnings) == 0 &&
         std::memcmp(answer.last_message, expected.last_message, sizeof answer.last_message) == 0;
}

void read_answers(const Mailbox& mailbox, std::uint32_t allocation) {
  std::uint64_t newest[kKeys] = {};
  bmdr_answer answer{};
  answer.size = sizeof answer;
  for (std::uint64_t key = 0; !done; key = (key + 1) % kKeys) {
    if (mailbox.answers().look_up(key, allocation, 1, answer) == BMDR_MISSING) continue;
    if (!is_whole(answer) || answer.tag % kKeys != key || answer.tag < newest[key]) ++faults;
    if (answer.tag != newest[key]) ++changes;
    newest[key] = answer.tag;
  }
}

void write_answers(Mailbox& mailbox) {
  const auto end = Clock::now() + kLongest;
  for (std::uint64_t tag = 1; changes < kEnough && Clock::now() < end; ++tag) {
    const std::uint64_t key = tag % kKeys;
    if (tag % 7 == 0) {
      mailbox.forget(key);
      mailbox.forget((key + 1) % kKeys);
    }
    mailbox.post(key, request());
    const auto older = mailbox.take();
    mailbox.post(key, request());
    mailbox.finish(*mailbox.take(), outcome_of(tag));
    mailbox.finish(*older, outcome_of(key));  // It comes late, and must be dropped.
  }
}

}  // namespace

int main() try {
  Mailbox mailbox(kKeys, kKeys);
  std::thread readers[] = {std::thread(read_answers, std::cref(mailbox), 0),
                           std::thread(read_answers, std::cref(mailbox), 1)};
  write_answers(mailbox);
  done = true;
  for (std::thread& reader : readers) reader.join();
  std::puts((std::to_string(changes) + " " + std::to_string(faults)).c_str());
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
