// Normal variates in single precision: four from each counter, at twice the lanes. Their rounding
// and their range, 6.6 deviations, are beyond what any number of particles in memory can show.
#pragma once

#include <numbers>

#include "mkvlevy/numeric/simd/loops.hpp"
#include "mkvlevy/numeric/simd/threefry.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {

using Singles = float __attribute__((vector_size(sizeof(Vec))));
using Words = std::int32_t __attribute__((vector_size(sizeof(Vec))));

inline constexpr Size kSideBySide = 4;

/// sqrt(-2 log u), for u uniform.
MKVLEVY_INLINE Singles radius_of(Words word) {
  constexpr std::int32_t kRootHalf = 0x3F3504F3;
  const Singles u = (__builtin_convertvector(word & 0x7FFFFFFF, Singles) + 0.5F) * 0x1p-31F;
  const Words above = __builtin_bit_cast(Words, u) - kRootHalf;
  const Singles mantissa = __builtin_bit_cast(Singles, (above & 0x7FFFFF) + kRootHalf);
  const Singles s = (mantissa - 1.0F) / (mantissa + 1.0F);
  const Singles z = s * s;
  Singles square =
      -static_cast<float>(2 * std::numbers::ln2) * __builtin_convertvector(above >> 23, Singles) -
      s * (4.0F + z * (4.0F / 3 + z * (4.0F / 5 + z * (4.0F / 7))));
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_ps(0xFFFF, square);
#elif defined(__AVX2__)
  return _mm256_sqrt_ps(square);
#else
  for (Size l = 0; l < 2 * kLanes; ++l) square[l] = __builtin_sqrtf(square[l]);
  return square;
#endif
}

MKVLEVY_INLINE void store_widened(double* to, Singles x, Size count) {
  Vec halves[2];
#if defined(__AVX2__) && !defined(__AVX512F__)
  halves[0] = _mm256_cvtps_pd(_mm256_castps256_ps128(x));
  halves[1] = _mm256_cvtps_pd(_mm256_extractf128_ps(x, 1));
#else
#pragma GCC unroll 16
  for (Size l = 0; l < 2 * kLanes; ++l) halves[l / kLanes][l % kLanes] = x[l];
#endif
  store(to, halves[0], 2 * count);
  store(to + kLanes, halves[1], 2 * count - kLanes);
}

inline void single_normals(std::uint64_t key, std::uint64_t stream, std::uint64_t first, Size n,
                           Pair out) {
  Bits lane{};
  for (Size l = 0; l < kLanes; ++l) lane[l] = first + static_cast<std::uint64_t>(l);
  // One long chain of steps would leave the processor idle. So several run side by side, and their
  // words wait in the output.
  for (Size i = 0; i < n; i += kSideBySide * kLanes) {
    Bits a[kSideBySide];
    Bits b[kSideBySide];
    for (Size c = 0; c < kSideBySide; ++c) {
      a[c] = lane + static_cast<std::uint64_t>(i + c * kLanes);
      b[c] = Bits{} + stream;
    }
    threefry<kSideBySide>(a, b, key);
    for (Size c = 0, at = i; c < kSideBySide && at < n; ++c, at += kLanes)
      write(out, 2 * at, n - at, {from_bits(a[c]), from_bits(b[c])});
  }
  // Box and Muller's transform. Two bits of the second word choose the quadrant.
  for_vectors(
      n, MKVLEVY_BODY {
        const auto [a, b] = read(out, 2 * i, count);
        const Singles radius = radius_of(__builtin_bit_cast(Words, a));
        const auto word = __builtin_bit_cast(Words, b);
        const Singles angle =
            __builtin_convertvector(word, Singles) * static_cast<float>(kPi * 0x1p-33);
        const Singles z = angle * angle;
        const Singles sine =
            radius * angle * (1.0F - z * (1.0F / 6 - z * (1.0F / 120 - z * (1.0F / 5040))));
        const Singles cosine =
            ((word & 1) == 0 ? radius : -radius) *
            (1.0F - z * (0.5F - z * (1.0F / 24 - z * (1.0F / 720 - z * (1.0F / 40320)))));
        store_widened(out.re + 2 * i, (word & 2) == 0 ? sine : cosine, count);
        store_widened(out.im + 2 * i, (word & 2) == 0 ? cosine : sine, count);
      });
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
