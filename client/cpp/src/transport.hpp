#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "bmdr/client.h"
#include "clock.hpp"
#include "connection.hpp"
#include "tls.hpp"

namespace bmdr::detail {

struct Reply {
  bmdr_status status;
  std::string bytes;  // A StreamResponse; or, with a status, why the stream has ended.
};

// All the use of gRPC: a connection to each replica, and streams on them. Only the worker's thread
// may call it, but for wake, stop and wait_until_ready. Only the two waits block.
class Transport {
 public:
  struct Call;
  struct Cancel {
    Transport* owner;
    void operator()(Call* call) const;
  };
  // It must not outlive the transport.
  using Stream = std::unique_ptr<Call, Cancel>;

  Transport(const std::vector<Address>& addresses, TlsFiles tls);
  ~Transport();

  // Ends a wait.
  void wake();
  // Ends every wait, from now on.
  void stop();
  bool is_stopped() const;
  // Keeps the connections going. It returns when anything has happened, and may for no reason.
  void wait(Clock::time_point until);
  // Throws a Refusal unless some server passes its health check by then.
  void wait_until_ready(Clock::time_point until);

  // `unchecked` ignores the servers' health: a lone one that is draining still answers.
  Stream open(std::size_t replica, bool unchecked);
  // Whether its connection is still the replica's, and it is not yet time for it to move.
  bool is_current(const Call& stream) const;
  // A message of these two parts.
  static void send(Call& stream, std::string head,
                   std::shared_ptr<const std::vector<float>> samples);
  // Takes the stream's next step, and gives the reply once there is one.
  static std::optional<Reply> poll(Call& stream);

  // A call with one request, whose response is not needed.
  Stream call(std::size_t replica, const char* method, const std::string& request,
              Clock::time_point deadline);
  // Once that has ended.
  static std::optional<bmdr_status> status(const Call& call);

  // Looks for certificates that were renewed a moment ago, and gives the failure's likely cause.
  std::string unreachable(const std::string& details);
  // Gives the connection a successor, and passes the replica over until that is ready. A frozen
  // server never completes the handshake, so it also stays out from among those behind a name.
  void shun(std::size_t replica);
  bool is_shunned(std::size_t replica) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace bmdr::detail
