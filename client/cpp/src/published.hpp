#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>

namespace bmdr::detail {

// A value with one writer at a time, and readers that never wait for it.
//
// It is a sequence lock over two copies. The writer fills the copy that is not current, so one that
// is preempted halfway holds nobody up: a reader starts again only if a write was completed.
template <typename T>
class Published {
 public:
  void store(const T& value) noexcept {
    const Word next = version_.load(std::memory_order_relaxed) + 1;
    const auto* bytes = reinterpret_cast<const unsigned char*>(&value);
    for (auto& stored : copies_[next % 2]) {
      Word word;
      std::memcpy(&word, bytes, sizeof word);
      // Release, so that a reader who sees this word also sees that its version has passed.
      stored.store(word, std::memory_order_release);
      bytes += sizeof word;
    }
    version_.store(next, std::memory_order_release);
  }

  void load(T& value) const noexcept {
    Word version;
    do {
      version = version_.load(std::memory_order_acquire);
      auto* bytes = reinterpret_cast<unsigned char*>(&value);
      for (const auto& stored : copies_[version % 2]) {
        const Word word = stored.load(std::memory_order_acquire);
        std::memcpy(bytes, &word, sizeof word);
        bytes += sizeof word;
      }
    } while (version != version_.load(std::memory_order_relaxed));
  }

 private:
  using Word = std::uint64_t;
  static_assert(std::atomic<Word>::is_always_lock_free);
  static_assert(std::is_trivially_copyable_v<T> && sizeof(T) % sizeof(Word) == 0);

  std::atomic<Word> version_{0};
  std::array<std::array<std::atomic<Word>, sizeof(T) / sizeof(Word)>, 2> copies_{};
};

}  // namespace bmdr::detail
