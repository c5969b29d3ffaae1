#pragma once

#include <cstddef>
#include <string>

#include "block_queue.hpp"
#include "transport.hpp"

namespace bmdr::detail {

// Sends the blocks' outcomes in batches, from the worker's thread. Each replica gets one try.
class Reporter {
 public:
  Reporter(BlockQueue& queue, Transport& transport, std::size_t replicas)
      : queue_(queue), transport_(transport), replicas_(replicas) {}

  // Gives the time by which it must be called again.
  Clock::time_point advance() noexcept;

 private:
  void take();
  void send();

  BlockQueue& queue_;
  Transport& transport_;
  const std::size_t replicas_;
  std::string request_;
  std::size_t blocks_ = 0, tries_ = 0, replica_ = 0;
  Transport::Stream call_;
  Clock::time_point due_{};
};

}  // namespace bmdr::detail
