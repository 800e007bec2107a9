#pragma once

#include <cstdint>

namespace mkvlevy {

/// Threefry-2x64 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011): turns each counter
/// (a[c], b[c]) into random words. Word is a 64-bit integer or a vector of them.
template <int Counters, class Word>
inline __attribute__((always_inline)) void threefry(Word* a, Word* b, std::uint64_t key,
                                                    std::uint64_t second_key = 0) {
  constexpr unsigned kRotations[] = {16, 42, 12, 31, 16, 32, 24, 21};
  const std::uint64_t keys[] = {key, second_key, key ^ second_key ^ 0x1BD11BDAA9FC1A22ULL};
#pragma GCC unroll 21
  for (unsigned round = 0; round <= 20; ++round) {
    const unsigned rotation = kRotations[round % 8];
    const unsigned injection = round / 4;
#pragma GCC unroll 4
    for (int c = 0; c < Counters; ++c) {
      if (round % 4 == 0) {
        a[c] += keys[injection % 3];
        b[c] += keys[(injection + 1) % 3] + injection;
      }
      if (round == 20) continue;
      a[c] += b[c];
      b[c] = ((b[c] << rotation) | (b[c] >> (64 - rotation))) ^ a[c];
    }
  }
}

}  // namespace mkvlevy
