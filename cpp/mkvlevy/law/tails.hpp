// How far a law reaches, in space and in frequency: the bounds that rules are derived from.
#pragma once

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// The tail of a function that is averaged: a normal blur, or a decay no faster than e^{-rate |x|}.
struct Softness {
  double variance = 0;
  double rate = kInfinity;
};

/// For each law, distances from its centre that direction.X exceeds with probability at most
/// `tolerance`: downwards in row 0, upwards in row 1. By Chernoff's bound, so heavy tails give inf.
Matrix reach(Laws laws, const Vector& direction, double tolerance, Softness softness = {});

/// The least variance of the laws' normal parts, for laws on a line.
double least_normal_variance(Laws laws);

/// For laws on a line, their widest scale: the spread, or a single jump if that is larger.
double widest_scale(Laws laws);

/// The squared radius outside which a standard normal law in `dim` dimensions has mass `tolerance`.
double squared_normal_radius(Index dim, double tolerance);

}  // namespace mkvlevy
