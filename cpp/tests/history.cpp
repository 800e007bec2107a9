
#include "mkvlevy/engines/fourier/flow/state.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "references.hpp"

namespace mkvlevy::tests {
namespace {

// Under dX = -X dt + dJ, exponential jumps at the rate r leave a gamma law of shape r.
TEST_CASE("a compressed history is shorter, and keeps the law") {
  for (const double rate : {0.02, 1.5, 40.0}) {
    for (const double tolerance : {1e-5, 1e-8, 1e-11}) {
      INFO("rate ", rate, ", tolerance ", tolerance);
      const Quadrature lags = composite_gauss(even_edges(0, 50, 50), 12);
      State state = State::start(Law::zero(1));
      state.accrued = Law::of(family("kou", {1, 1, 1}));
      Source& history = state.accrued.sources[0];
      history = history.with((-lags.nodes).array().exp().transpose(), rate * lags.weights);
      state.compress_history(tolerance);

      CHECK(history.increments() < lags.nodes.size() / 2);
      CHECK(history.weights.minCoeff() > 0);
      CHECK(std::abs(mean(state.accrued)[0] - rate) < 10 * rate * tolerance);
      for (int step = 0; step < 27; ++step) {
        const double u = 0.01 * std::pow(1.7, step);
        const Complex got = characteristic({&state.accrued, 1}, number(u)).joined()(0);
        CHECK(std::abs(got - std::pow(Complex(1, -u), -rate)) < 2 * tolerance);
      }
    }
  }
}

}  // namespace
}  // namespace mkvlevy::tests
