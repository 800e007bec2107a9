// What a closed-form family on the real line provides. Each is a small struct with
//   kName, kParameters and a constructor from that many numbers;
//   kProcess: whether its formula K is a Levy exponent, log E e^{z J_1}, or else E e^{z Y};
//   kAnalytic, and then operator()(z), a template that gives K(z). It is compiled for every
//     instruction set, and gives the transform, tail bounds, moments and derivatives.
//     Otherwise at_positive(u, re, im, math) gives K(iu) for u > 0;
//   strip, the real z for which K is finite. One that is not analytic, and yet has a strip, gives
//     K there by in_strip(z);
//   support, that of Y or of J_1, unless it is the whole line;
//   activity, the rate of jumps, unless it is infinite;
//   sample(random, draw, out), which adds draw.n samples to out.
#pragma once

#include <cmath>

#include "mkvlevy/law/outline.hpp"
#include "mkvlevy/numeric/random.hpp"

namespace mkvlevy {

/// Jumps of each sign that a small-jump approximation draws exactly along one path.
inline constexpr double kExactJumps = 128;

template <class... Family>
struct FamilyList {};

}  // namespace mkvlevy
