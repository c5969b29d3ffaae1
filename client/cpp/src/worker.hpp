#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <optional>
#include <random>
#include <thread>
#include <vector>

#include "attempts.hpp"
#include "mailbox.hpp"
#include "reporter.hpp"
#include "transport.hpp"

namespace bmdr::detail {

// The thread that puts the mailbox's questions to the replicas, by the rules of the Python client.
// Each question in flight has a stream to itself, and each key has one question in flight.
class Worker {
 public:
  Worker(Mailbox& mailbox, BlockQueue& blocks, const bmdr_settings& settings);
  ~Worker();

  void wake() { transport_.wake(); }
  void wait_until_ready(Clock::time_point until) { transport_.wait_until_ready(until); }

 private:
  struct Line {
    Transport::Stream stream;
    std::size_t replica = 0;
  };

  // A question, from its turn to its outcome. With no stream, it waits to be tried again.
  struct Flight {
    std::unique_ptr<Request> request;
    Attempts attempts;
    Line line{};
    std::optional<std::size_t> failed{};
    std::unique_ptr<Outcome> outcome{};  // Of its latest try.
    Clock::time_point sent{}, resume{};
    bool reused = false, unchecked = false, waits_for_room = false;
  };

  void run();
  // Each of these three says whether the flight is over.
  bool advance(Flight& flight);
  bool received(Flight& flight, const Reply& reply);
  bool tried(Flight& flight);
  void send(Flight& flight);
  Line line_for(Flight& flight);
  std::size_t replica_for(const Flight& flight);
  std::size_t in_flight_at(std::size_t replica) const;
  void land(Flight& flight);
  Clock::time_point deadline(const Flight& flight) const;

  Mailbox& mailbox_;
  const std::vector<Address> addresses_;
  const Clock::duration timeout_;
  const std::size_t retries_, max_in_flight_;
  Transport transport_;
  Reporter reporter_;
  std::list<Flight> flights_;
  std::list<Line> idle_;  // The longest unused first.
  std::size_t turn_;      // Where the rotation stands.
  std::minstd_rand random_{std::random_device()()};
  std::thread thread_{&Worker::run, this};
};

}  // namespace bmdr::detail
