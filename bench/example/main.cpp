// Solves dX = (-X + 1.2 E[tanh X]) dt + 0.7 dW + dJ from C++, with Kou jumps and a normal start.
#include <cstdio>

#include "mkvlevy/engines/fourier/flow/replay.hpp"
#include "mkvlevy/engines/fourier/solve.hpp"
#include "mkvlevy/law/moments.hpp"

int main() {
  using namespace mkvlevy;
  const auto number = [](double x) { return Matrix::Constant(1, 1, x); };

  Model model;
  model.terms = {{ridge_function("tanh"), number(1), number(0)}};
  model.dynamics = {.alpha = Affine::fixed(number(-1)),
                    .beta = {.constant = number(0), .signals = {0}, .slopes = number(1.2)},
                    .sigma = Affine::fixed(number(0.7)),
                    .jumps = Law::of(family("kou", {0.4, 3.0, 2.5}), 1.5)};
  model.initial = Law::normal(number(0.5), number(0.36));

  const Solution solution = solve(model, 2.0, 1e-10);
  const Matrix beta = model.dynamics.beta.at(solution.path.at(number(2.0)));
  const Law law = law_at(model, solution.path, 2.0);
  std::printf("beta(2) = %.10f, mean = %.10f, error %.0e\n", beta(0), mean(law)[0], solution.error);
}
