#include "mkvlevy/engines/particles/walls.hpp"

namespace mkvlevy {
namespace {

/// A bridge touches a wall with the chance exp(-2 before after / variance). Beyond this exponent
/// none is drawn.
constexpr double kNeverTouches = 40;

/// How far beyond a wall a bridge goes, from its distances before and after. Negative if it stays
/// clear.
double overshoot(double before, double after, double variance, Random& random) {
  if (before == kInfinity || 2 * before * after > kNeverTouches * variance) return -1;
  const double rise = after - before;
  return (std::sqrt(rise * rise + 2 * variance * random.exponential()) - before - after) / 2;
}

}  // namespace

double between_walls(const Extent& walls, double from, double to, double variance, Random& random) {
  if (walls.has_absorbed(from)) return from;
  const double below = overshoot(from - walls.lo, to - walls.lo, variance, random);
  const double above = overshoot(walls.hi - from, walls.hi - to, variance, random);
  const bool lost_below = walls.absorbs_at_lo && below >= 0;
  const bool lost_above = walls.absorbs_at_hi && above >= 0;
  if (lost_below && lost_above) return from - walls.lo < walls.hi - from ? walls.lo : walls.hi;
  if (lost_below || lost_above) return lost_below ? walls.lo : walls.hi;
  const double pushed = to + std::max(below, 0.0) - std::max(above, 0.0);
  if (!walls.is_beyond_wall(pushed) || !(variance > 0)) return walls.confined(pushed);
  // A step about as long as the interval is folded into it.
  const double period = 2 * (walls.hi - walls.lo);
  return walls.confined(
      period < kInfinity ? walls.lo + std::abs(std::remainder(pushed - walls.lo, period)) : pushed);
}

}  // namespace mkvlevy
