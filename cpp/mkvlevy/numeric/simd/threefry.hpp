#pragma once

#include <cstdint>

namespace mkvlevy {

/// Threefry-2x64 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011): turns the counter (a, b)
/// into random words. Word is a 64-bit integer or a vector of them.
template <class Word>
inline __attribute__((always_inline)) void threefry(Word& a, Word& b, std::uint64_t key,
                                                    std::uint64_t second_key = 0) {
  constexpr unsigned kRotations[] = {16, 42, 12, 31, 16, 32, 24, 21};
  const std::uint64_t keys[] = {key, second_key, key ^ second_key ^ 0x1BD11BDAA9FC1A22ULL};
  a += keys[0];
  b += keys[1];
#pragma GCC unroll 20
  for (unsigned round = 0; round < 20; ++round) {
    const unsigned rotation = kRotations[round % 8];
    a += b;
    b = ((b << rotation) | (b >> (64 - rotation))) ^ a;
    if (round % 4 == 3) {
      const unsigned injection = round / 4 + 1;
      a += keys[injection % 3];
      b += keys[(injection + 1) % 3] + injection;
    }
  }
}

}  // namespace mkvlevy
