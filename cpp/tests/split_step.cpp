#include "mkvlevy/stepping/split_step.hpp"

#include "references.hpp"

namespace mkvlevy::tests {
namespace {

/// z' = (i frequency - decay) z, with each term solved for in turn.
class DampedTurn final : public SplitSystem {
 public:
  DampedTurn(double frequency, double decay) : frequency_(frequency), decay_(decay) {}

  void rates(double /*time*/, const Vector& state, Vector& out) override {
    out = times(Complex(-decay_, frequency_), state);
  }
  [[nodiscard]] bool is_stiff() const override { return true; }
  void linearise() override {}
  void factor(double step) override { step_ = step; }
  void solve(Vector& b) override {
    b = times(1.0 / (Complex(1, -step_ * frequency_) * (1 + step_ * decay_)), b);
  }
  [[nodiscard]] bool splits_oscillation() const override { return true; }

  /// Where one step of order four takes z = 1, whatever its error.
  Complex stepped(double length) {
    SplitStepper stepper;
    stepper.start(*this, 0, Vector::Unit(2, 0), 0);
    stepper.step(*this, length, [](const Vector&) { return 0.0; });
    return {stepper.state()[0], stepper.state()[1]};
  }

 private:
  static Vector times(Complex factor, const Vector& z) {
    const Complex result = factor * Complex(z[0], z[1]);
    return Vector{{result.real(), result.imag()}};
  }

  double frequency_, decay_, step_ = 0;
};

TEST_CASE("a stabilised step of order four lets no well-damped turn grow") {
  for (const double frequency : {0.5, 2.0, 6.0, 20.0, 1e3}) {
    for (const double decay : {0.5, 5.0, 50.0, 1e3, 1e6})
      CHECK(std::abs(DampedTurn(frequency, decay).stepped(1)) <= 1);
  }
}

TEST_CASE("a split step keeps order four when it is stabilised") {
  const auto error = [](double length) {
    return std::abs(DampedTurn(2, 1).stepped(length) - std::exp(length * Complex(-1, 2)));
  };
  CHECK(std::log2(error(0.02) / error(0.01)) == doctest::Approx(5).epsilon(0.02));
}

}  // namespace
}  // namespace mkvlevy::tests
