#include "mkvlevy/stepping/split_step.hpp"

#include "references.hpp"

namespace mkvlevy::tests {
namespace {

Complex complex_of(const Vector& z) { return {z[0], z[1]}; }
Vector vector_of(Complex z) { return Vector{{z.real(), z.imag()}}; }

/// z' = (first + second) z + forcing cos(t) z^2, where the stiff part is solved for one of its two
/// terms at a time. Without the forcing it is the scalar test equation.
struct SplitTestEquation final : SplitSystem {
  Complex first, second;
  double forcing = 0, step = 0;
  bool stiff = true, filtered = true;

  SplitTestEquation(Complex a, Complex b) : first(a), second(b) {}

  void rates(double time, const Vector& state, Vector& out) override {
    const Complex z = complex_of(state);
    out = vector_of((first + second + forcing * std::cos(time) * z) * z);
  }
  [[nodiscard]] bool is_stiff() const override { return stiff; }
  void linearise() override {}
  void factor(double length) override { step = length; }
  void solve(Vector& b) override {
    b = vector_of(complex_of(b) / ((1.0 - step * first) * (1.0 - step * second)));
  }
  [[nodiscard]] bool splits_oscillation(double /*step*/) const override { return filtered; }

  /// Returns z(1) after equal steps from z(0) = 1.
  Complex stepped(int order, int steps = 1) {
    SplitStepper stepper;
    stepper.start(*this, 0, Vector::Unit(2, 0), 0);
    for (int k = 0; k < steps; ++k) {
      const Step own{static_cast<double>(k) / steps, (k + 1.0) / steps, order};
      static_cast<void>(stepper.attempt(*this, own, [](const Vector&) { return 0.0; }, true));
      stepper.accept();
    }
    return complex_of(stepper.state());
  }

  /// It is a Bernoulli equation, so 1 / z solves a linear one.
  [[nodiscard]] Complex exact() const {
    const Complex rate = first + second;
    const Complex integral =
        (std::exp(rate) * (rate * std::cos(1) + std::sin(1)) - rate) / (rate * rate + 1.0);
    return std::exp(rate) / (1.0 - forcing * integral);
  }
};

double split_order(int order, bool stiff, bool filtered, int steps) {
  SplitTestEquation equation({0, 2}, -1);
  equation.forcing = 0.5;
  equation.stiff = stiff;
  equation.filtered = filtered;
  const auto error = [&](int n) { return std::abs(equation.stepped(order, n) - equation.exact()); };
  return measured_order(error(steps), error(2 * steps));
}

/// The largest factor by which a step multiplies z, over sizes of both terms from 1/16 to 4096.
double largest_growth(int order, Complex first, Complex second, double least_second = 0) {
  double largest = 0;
  for (int i = -8; i <= 24; ++i) {
    for (int j = -8; j <= 24; ++j) {
      SplitTestEquation equation(std::exp2(i / 2.0) * first, std::exp2(j / 2.0) * second);
      equation.filtered = first.imag() != 0;
      if (std::abs(equation.second) >= least_second)
        largest = std::max(largest, std::abs(equation.stepped(order)));
    }
  }
  return largest;
}

constexpr Complex kTransport(0, 1);
constexpr Complex kDiffusion(-1, 0);

TEST_CASE("the explicit step has order four on a nonlinear equation") {
  CHECK(std::abs(split_order(4, false, false, 20) - 4) < 0.1);
}

TEST_CASE("the split step has order four or six, with its filter and without") {
  for (const bool filtered : {false, true}) {
    CHECK(std::abs(split_order(4, true, filtered, 80) - 4) < 0.15);
    CHECK(std::abs(split_order(6, true, filtered, 20) - 6) < 0.4);
  }
}

TEST_CASE("the explicit step is stable up to the length that it allows") {
  SplitTestEquation equation(0, 0);
  equation.stiff = false;
  SplitStepper stepper;
  stepper.start(equation, 0, Vector::Unit(2, 0), 1);
  for (int k = 0; k <= 50; ++k) {
    equation.first = std::polar(stepper.limits().longest, kPi / 2 * (1 + k / 50.0));
    CHECK(std::abs(equation.stepped(4)) <= 1);
  }
}

TEST_CASE("the split step is stable under transport that diffusion damps") {
  for (const int order : {4, 6}) CHECK(largest_growth(order, kTransport, kDiffusion, 0.5) <= 1);
}

TEST_CASE("at order four the split step is stable under any two diffusions") {
  CHECK(largest_growth(4, kDiffusion, kDiffusion) <= 1);
}

TEST_CASE("with its filter the split step is stable where both terms turn as fast as they decay") {
  for (const int order : {4, 6}) {
    for (const Complex second : {kDiffusion + kTransport, kDiffusion - kTransport})
      CHECK(largest_growth(order, kDiffusion + kTransport, second) <= 1);
  }
}

// These are the limits that docs/method/box.md states. Step control has to deal with this growth.
TEST_CASE("elsewhere the split step grows by no more than is documented") {
  CHECK(largest_growth(6, kDiffusion, kDiffusion) < 1.09);
  CHECK(largest_growth(4, kTransport, kDiffusion) < 1.05);
  CHECK(largest_growth(6, kTransport, kDiffusion) < 1.2);
  for (const Complex second : {kTransport, -kTransport}) {
    CHECK(largest_growth(4, kTransport, second) < 1.25);
    CHECK(largest_growth(6, kTransport, second) < 4.2);
  }
}

}  // namespace
}  // namespace mkvlevy::tests
