#include "mkvlevy/stepping/step_control.hpp"

#include "mkvlevy/stepping/clock.hpp"
#include "mkvlevy/stepping/sweep_monitor.hpp"
#include "references.hpp"

namespace mkvlevy::tests {
namespace {

constexpr int kNodes = 10;
constexpr Convergence kSettled{Convergence::Outcome::converged, 1e-9, 1e-12, 5};

struct Tally {
  int accepted = 0, rejected = 0;
  double last = 0;
};

/// Crosses [0, 100] where a window's error is (length / ideal(t))^kNodes of what is allowed.
Tally cross(const std::function<double(double)>& ideal) {
  StepControl control(kNodes, false);
  Tally tally;
  for (double t = 0; t < 100 - 1e-9;) {
    const StepControl::Step step = control.propose(100 - t, kInfinity, false);
    REQUIRE(step.length <= 100 - t);
    const double excess = std::pow(step.length / ideal(t), kNodes);
    if (excess > 1) {
      control.rejected(step, kSettled, excess, t == 0);
      ++tally.rejected;
    } else {
      control.accepted(step, kSettled, excess);
      ++tally.accepted;
      t += tally.last = step.length;
    }
  }
  return tally;
}

TEST_CASE("the controller finds a steady length, and leaves no sliver") {
  const Tally tally = cross([](double /*t*/) { return 0.5; });
  CHECK(tally.accepted <= 1.2 * 200);
  CHECK(tally.rejected <= 5);
  CHECK(tally.last > 0.25);
}

TEST_CASE("the controller follows a length that grows a thousandfold") {
  // The fewest windows are log(1001) / log(1.1), or 73.
  CHECK(cross([](double t) { return 0.01 + t / 10; }).accepted <= 100);
}

TEST_CASE("a failed stiff window is not tried again at once") {
  StepControl control(kNodes, false);
  CHECK_FALSE(control.propose(100, 0.01, false).stiff);
  CHECK_FALSE(control.propose(100, 50, true).stiff);
  StepControl::Step step = control.propose(100, 0.01, true);
  REQUIRE(step.stiff);
  control.rejected(step, {Convergence::Outcome::too_long}, 1, false);
  int explicit_windows = 0;
  while (!(step = control.propose(100, 0.01, true)).stiff && ++explicit_windows < 100) {
    CHECK(step.length == 0.01);
    control.accepted(step, kSettled, 1e-6);
  }
  CHECK(explicit_windows >= 4);
  CHECK(explicit_windows < 20);
}

TEST_CASE("sweeps end within the tolerance of the fixed point, or are given up") {
  for (const double ratio : {0.01, 0.1, 0.4, 1.5}) {
    Convergence convergence;
    SweepMonitor monitor(convergence, 1e-8, false);
    double residual = 1;
    while (monitor.goes_on())
      monitor.record({residual *= ratio, 0, 0, convergence.sweeps == 0, false});
    CHECK(convergence.converged() == (ratio < 1));
    if (ratio < 1) CHECK(residual * ratio / (1 - ratio) <= 1e-8);
  }
}

TEST_CASE("a part of a bent window keeps its coordinate linear") {
  const Clock whole = Clock::between(0, 4, true);
  // Times 1 to 2.25 are coordinates 1/2 to 3/4, whose middle is at 4 (5/8)^2.
  CHECK(std::abs(whole.part(1, 2.25).times(number(0.5))[0] - 1.5625) < 1e-15);
  CHECK(whole.coordinate(number(1))[0] == 0.5);
}

}  // namespace
}  // namespace mkvlevy::tests
