#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "bmdr/client.h"
#include "clock.hpp"
#include "connection.hpp"

namespace bmdr::detail {

struct Reply {
  bmdr_status status;
  std::string bytes;  // A StreamResponse; or, with a status, why the stream has ended.
};

// All the use of gRPC: a connection to each replica, and one stream. Only the worker's thread may
// call it, but for wake and stop. It keeps the connections going whenever it waits.
class Transport {
 public:
  Transport(std::vector<Address> addresses, const std::optional<Tls>& tls);
  ~Transport();

  // Ends idle.
  void wake();
  // Ends every wait, from now on.
  void stop();
  bool is_stopped() const;
  // May return for no reason.
  void idle();
  void pause(Clock::time_point until);

  void open(std::size_t replica);
  void close();
  bool is_open() const;
  // Sends a message of these two parts on the open stream, which a failure closes.
  Reply exchange(const std::string& head, const std::shared_ptr<const std::vector<float>>& samples,
                 Clock::time_point deadline);

  // Replaces the connection. A frozen server never completes the new one's handshake, so gRPC
  // leaves it out from among the servers behind a name, and a probe keeps it out of the list.
  void shun(std::size_t replica);
  bool is_shunned(std::size_t replica) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace bmdr::detail
