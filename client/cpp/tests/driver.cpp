// Lets the Python tests use the library: a command on each line of input, a line of JSON in reply.
#include <iomanip>
#include <iostream>
#include <optional>
#include <sstream>
#include <string_view>

#include "allocations.hpp"
#include "bmdr/client.hpp"
#include "words.hpp"

namespace {

template <typename Number>
void print(const char* name, Number value) {
  std::cout << '"' << name << "\": " << value << ", ";
}

void print(const char* name, const char* text) {
  std::cout << '"' << name << "\": \"";
  for (const char letter : std::string_view(text)) {
    std::cout << (letter == '"' || letter == '\\' ? "\\" : "");
    std::cout << (letter == '\n' ? "\\n" : std::string(1, letter));
  }
  std::cout << "\", ";
}

void print_status(bmdr_status status) {
  print("status", status);
  print("error", status == BMDR_OK ? "" : bmdr_last_error());
}

#define PRINT(record, name) print(#name, (record).name)

void print(const bmdr_link& link) {
  PRINT(link, user), PRINT(link, id), PRINT(link, ports), PRINT(link, rank), PRINT(link, mcs);
  PRINT(link, modulation), PRINT(link, tb_size), PRINT(link, coded_bits), PRINT(link, rv);
  PRINT(link, code_rate), PRINT(link, bmdr), PRINT(link, bler), PRINT(link, conditional_bler);
  PRINT(link, throughput), PRINT(link, sinr_db), PRINT(link, mean_sinr_db), PRINT(link, spread_db);
  PRINT(link, llr_tail), PRINT(link, tpmi);
  std::cout << "\"dmrs_ports\": " << link.dmrs_ports;
}

void print(const bmdr::Answer& answer) {
  PRINT(answer, kind), PRINT(answer, tag), PRINT(answer, age_s), PRINT(answer, skipped_res);
  PRINT(answer, weighted_throughput), PRINT(answer, model), PRINT(answer, warnings);
  PRINT(answer, last_status), PRINT(answer, last_tag), PRINT(answer, last_message);
  PRINT(answer, cdm_groups), PRINT(answer, allocation_count);
  PRINT(answer.allocation, first), PRINT(answer.allocation, prbs);
  std::cout << "\"users\": [";
  for (const bmdr_link& link : answer) {
    std::cout << (&link == answer.begin() ? "{" : ", {");
    print(link);
    std::cout << '}';
  }
  std::cout << "], ";
}

class Driver {
 public:
  // Returns the allocations of a submit or a look-up.
  std::size_t obey(std::istream& line) {
    std::string command;
    std::uint64_t key = 0;
    line >> command >> key;
    if (command == "submit") return submit(key, line);
    if (command == "look_up") return look_up(key, line);
    if (command == "update") return update(line);
    if (command == "report") return report(key, line);
    if (command == "create") create(line);
    if (command == "wait") {
      const bool ready = client_.value().wait_until_ready(std::chrono::milliseconds(key));
      print("ready", ready);
      print("error", ready ? "" : bmdr_last_error());
    }
    if (command == "forget") client_.value().forget(key);
    if (command == "count") print("count", client_.value().count(static_cast<bmdr_counter>(key)));
    return 0;
  }

 private:
  void create(std::istream& line) {
    try {
      client_.emplace(Words(line).settings());
      print("error", "");
    } catch (const std::invalid_argument& error) {
      print("error", error.what());
    }
  }

  std::size_t submit(std::uint64_t key, std::istream& line) {
    Words words(line);
    const bmdr::Question question = words.question();
    const std::size_t before = allocations();
    const bmdr_status status = client_.value().submit(key, question);
    const std::size_t made = allocations() - before;
    print_status(status);
    return made;
  }

  // So many blocks alike. It prints the last one's status.
  std::size_t report(std::uint64_t count, std::istream& line) {
    std::string bler, profile;
    bool ack = false;
    line >> bler >> ack >> profile;
    const double predicted = std::stod(bler);
    bmdr_status status = BMDR_OK;
    const std::size_t before = allocations();
    while (count-- > 0) {
      status =
          client_.value().report_outcome(predicted, ack, profile.empty() ? nullptr : &profile[0]);
    }
    const std::size_t made = allocations() - before;
    print_status(status);
    return made;
  }

  static std::size_t update(std::istream& line) {
    std::int32_t mcs = 0;
    bool ack = false;
    double offset_db = 0;
    line >> mcs >> ack >> offset_db;
    const bmdr::OuterLoop loop = Words(line).outer_loop();
    const std::size_t before = allocations();
    const bmdr_status status = loop.update(mcs, ack, offset_db);
    const std::size_t made = allocations() - before;
    print_status(status);
    print("offset_db", offset_db);
    return made;
  }

  std::size_t look_up(std::uint64_t key, std::istream& line) {
    double max_age = 0;
    std::uint32_t allocation = 0;
    line >> max_age >> allocation;
    const std::chrono::duration<double> age(max_age);
    const std::size_t before = allocations();
    const auto freshness = allocation == 0
                               ? client_.value().look_up(key, age, answer_)
                               : client_.value().look_up_grant(key, allocation, age, answer_);
    const std::size_t made = allocations() - before;
    print("freshness", freshness);
    print(answer_);
    return made;
  }

  std::optional<bmdr::Client> client_;
  bmdr::Answer answer_;  // Kept, so that what an earlier look-up left behind would show.
};

}  // namespace

int main() try {
  std::ios::sync_with_stdio(false);
  std::cout << std::setprecision(17);
  Driver driver;
  for (std::string text; std::getline(std::cin, text);) {
    std::istringstream line(text);
    std::cout << '{';
    const std::size_t made = driver.obey(line);
    std::cout << "\"allocations\": " << made << '}' << std::endl;
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
