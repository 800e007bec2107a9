#include "mkvlevy/stepping/collocation.hpp"

#include "mkvlevy/numeric/block_tridiagonal.hpp"
#include "references.hpp"

namespace mkvlevy::tests {
namespace {

/// y' = rate (cos t - y) - sin t, which cos t solves however stiff it is.
class ProtheroRobinson final : public StiffSystem {
 public:
  explicit ProtheroRobinson(double rate) : rate_(rate) {}

  Matrix rates(const Vector& times, const Matrix& states) override {
    return rate_ * (times.transpose().array().cos() - states.array()) -
           times.transpose().array().sin();
  }
  void factor(Index /*stage*/, const simd::Quartet& shifts) override {
    auto blocks = BlockTridiagonal::zero(2, 1, false);
    blocks.diagonal.diagonal().setConstant(-rate_);
    solver_.factor(blocks, shifts);
  }
  void solve(simd::Quartet* b) override {
    std::array<simd::Quartet, 2> padded{*b, {}};
    solver_.solve(padded.data());
    *b = padded[0];
  }

 private:
  double rate_;
  ShiftedSolver solver_;
};

TEST_CASE("collocation bounds its error within a window, at any stiffness") {
  const Vector one = Vector::Ones(1);
  for (const double rate : {0.0, 3.0, 1e3, 1e9}) {
    for (const double end : {1.0, 4.0}) {
      ProtheroRobinson system(rate);
      Collocation collocation;
      Matrix increments = Matrix::Zero(1, kStages);
      REQUIRE(collocation.solve(system, {0, end, one, one}, 1e-13, increments) > 0);
      const Vector exact = (end * radau_grid(kStages).nodes).array().cos();
      const double estimate = collocation.error(system, {0, end, one, one}, increments).whole;
      CHECK(largest(Vector(increments.transpose()) + Vector::Ones(kStages) - exact) < estimate);
      CHECK(estimate < (end == 1 ? 1e-8 : 1e-3));
    }
  }
}

TEST_CASE("the shifted solver inverts block tridiagonal matrices, cyclic ones too") {
  const Index order = 4;
  const Index rows = 5;
  const simd::Quartet shifts{{9, 10, 12, 20}, {0, 1, 5, -30}};
  const auto filled = [&](double seed) {
    return Matrix(Matrix::NullaryExpr(order, order * rows, [=](Index i, Index j) {
      return std::sin(seed * static_cast<double>(1 + i + j * j));
    }));
  };
  for (const bool cyclic : {false, true}) {
    const BlockTridiagonal a{filled(1), filled(2), filled(3), cyclic};
    std::vector<simd::Quartet> x(order * rows, {{1, 1, 1, 1}, {}});
    ShiftedSolver solver;
    solver.factor(a, shifts);
    solver.solve(x.data());
    for (int lane = 0; lane < 4; ++lane) {
      const auto at = [&](Index k) { return Complex(x[k].re[lane], x[k].im[lane]); };
      for (Index i = 0; i < order * rows; ++i) {
        const Index e = i / order;
        Complex sum = Complex(shifts.re[lane], shifts.im[lane]) * at(i);
        for (Index j = e * order; j < (e + 1) * order; ++j) {
          sum -= a.diagonal(i % order, j) * at(j);
          if (cyclic || e > 0)
            sum -= a.lower(i % order, j) * at((j + (rows - 1) * order) % count(x));
          if (cyclic || e + 1 < rows) sum -= a.upper(i % order, j) * at((j + order) % count(x));
        }
        CHECK(std::abs(sum - 1.0) < 1e-13);
      }
    }
  }
}

}  // namespace
}  // namespace mkvlevy::tests
