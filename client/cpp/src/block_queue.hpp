#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace bmdr::detail {

constexpr std::size_t kLongestProfile = 64;

struct Block {
  double bler;
  bool ack;
  std::array<char, kLongestProfile + 1> profile;
};

// Blocks' outcomes on their way from any of the scheduler's threads to the worker, with no lock.
class BlockQueue {
 public:
  static constexpr std::size_t kSize = 1 << 14;  // As many as one report may hold.

  BlockQueue() : cells_(kSize) {
    for (std::size_t i = 0; i < kSize; ++i) cells_[i].turn = i;
  }

  // False if it is full.
  bool push(const Block& block) noexcept {
    std::uint64_t position = pushed_.load();
    for (;;) {
      Cell& cell = cells_[position % kSize];
      const std::uint64_t turn = cell.turn.load();
      if (turn < position) {
        ++dropped;
        return false;
      }
      if (turn > position) {
        position = pushed_.load();
      } else if (pushed_.compare_exchange_weak(position, position + 1)) {
        cell.block = block;
        cell.turn = position + 1;
        return true;
      }
    }
  }

  // For one thread alone.
  bool pop(Block& block) noexcept {
    Cell& cell = cells_[popped_ % kSize];
    if (cell.turn.load() != popped_ + 1) return false;
    block = cell.block;
    cell.turn = popped_++ + kSize;
    return true;
  }

  std::atomic<std::uint64_t> sent{0}, dropped{0};

 private:
  struct Cell {
    std::atomic<std::uint64_t> turn;  // The position that may write it next; one more to read it.
    Block block;
  };

  std::vector<Cell> cells_;
  std::atomic<std::uint64_t> pushed_{0};
  std::uint64_t popped_ = 0;
};

}  // namespace bmdr::detail
