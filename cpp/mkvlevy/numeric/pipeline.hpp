#pragma once

#include <array>
#include <atomic>
#include <exception>
#include <optional>
#include <stdexcept>
#include <thread>

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {

/// Hands each item that `produce` makes to `consume`, until it makes none; `prepare` is the
/// consumer's first work. While `may_share` says so they run on a thread each, to the same effect:
/// an error of `produce`, unless it is an interrupt, waits until the items before it are consumed.
template <class Item>
void pipeline(const std::function<bool()>& may_share,
              const std::function<std::optional<Item>()>& produce,
              const std::function<void()>& prepare,
              const std::function<void(const Item&)>& consume) {
  // The producer never waits, since one thread may have to run both. So they meet after this many.
  constexpr std::size_t kRound = 32;

  std::array<std::optional<Item>, kRound> items;
  std::exception_ptr failure;
  bool is_over = false;
  for (bool is_first = true;; is_first = false) {
    const bool shares = thread_count() > 1 && may_share();
    std::atomic<std::size_t> made = 0;
    std::atomic<bool> has_ended = false;
    const auto produce_round = [&] {
      try {
        for (; made < (shares ? kRound : 1) && !has_ended && !is_over; made += is_over ? 0 : 1)
          is_over = !(items[made] = produce());
      } catch (const std::runtime_error&) {
        failure = std::current_exception();
      } catch (const std::logic_error&) {
        failure = std::current_exception();
      }
      is_over = is_over || failure;
      has_ended = true;
    };
    const auto consume_round = [&] {
      if (is_first && !(has_ended && made == 0)) prepare();
      for (std::size_t k = 0;; ++k) {
        for (; k == made && !has_ended; poll()) std::this_thread::yield();
        if (k == made) return;
        consume(*items[k]);
      }
    };
    const auto task = [&](std::ptrdiff_t which) {
      try {
        which == 0 ? produce_round() : consume_round();
      } catch (...) {
        has_ended = true;
        throw;
      }
    };
    if (shares) {
      side_by_side(task);
    } else {
      task(0);
      task(1);
    }
    if (is_over) break;
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace mkvlevy
