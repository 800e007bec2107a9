#include "mkvlevy/analysis/systems/box_factors.hpp"

#include <numeric>

#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::analysis {
namespace {

namespace box = grid::box;

/// Jumps count as the diffusion that damps a wave of this many radians over the law's width alike.
constexpr double kJumpRadians = 2;
/// This share of what flows to the plane below is taken to return. That saves a third of the
/// products; nearer to one, transport suffers.
constexpr double kReturningShare = 0.7;
/// On a Fourier axis the drift's flux is central by this share, and upwind by the rest, which acts
/// like the filter. Without all the diffusion beside it, an oscillator takes ten times the
/// products.
constexpr double kCentralShare = 0.6;

/// Finite volumes do worst on elements, on circles and on transport, so those axes come first.
std::vector<Index> axes_by_need(const box::BoxSetup& setup, const box::BoxFokkerPlanck& equation,
                                const box::BoxDensity& law) {
  const Matrix diffusion = equation.mean_diffusion();
  std::vector<Index> order(setup.dim());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater(), [&](Index i) {
    const box::Axis& axis = law.box->axes[i];
    const double speed = equation.drift().col(i).cwiseProduct(law.masses.values).cwiseAbs().sum();
    return std::tuple(!setup.is_frozen[i], !setup.coordinates[i].jumps.empty(),
                      axis.mesh != nullptr, axis.closed,
                      speed * axis.spacing() / (diffusion(i, i) + kTiny));
  });
  return order;
}

double diffusion_like_jumps(const box::BoxSetup& setup, const box::Box& box, Index axis,
                            double width) {
  if (setup.jumps().sources.empty()) return 0;
  Law jumps = setup.jumps();
  jumps.gauss.setZero();
  const double frequency = kJumpRadians / width;
  return -exponent(jumps, frequency * inverse(box.frame).row(axis))[0].real() /
         (frequency * frequency);
}

/// Patankar's power law for what is left of the diffusion beside upwinding.
double conductance(double drift, double diffusion, double gap) {
  if (!(diffusion > 0)) return 0;
  const double left = std::max(1 - 0.1 * std::abs(drift) * gap / diffusion, 0.0);
  return diffusion / gap * left * (left * left) * (left * left);
}

}  // namespace

Matrix BoxFactors::by_lines(const Vector& values) const {
  Matrix own(length_, lines_ * planes_);
  for (Index k = 0; k < own.size(); ++k) own(k) = values[places_[k]];
  return own;
}

BoxFactors::Exchange BoxFactors::exchange(const box::BoxSetup& setup,
                                          const box::BoxFokkerPlanck& equation, const box::Box& box,
                                          Index i, double width) const {
  Vector up = Vector::Zero(box.size());
  Vector down = up;
  const box::Axis& axis = box.axes[i];
  const Index n = axis.size();
  const auto [drift, diffusion, constant] = equation.coefficients(i);
  const double added = constant + diffusion_like_jumps(setup, box, i, width);
  const Lines lines(box.shape(), i);
  for (Index line = 0; line < lines.count() && !setup.is_frozen[i]; ++line) {
    for (Index j = 0; j < (axis.closed ? n : n - 1); ++j) {
      const Index next = (j + 1) % n;
      const Index lo = lines.start(line) + j * lines.inner;
      const Index hi = lines.start(line) + next * lines.inner;
      const double gap = axis.nodes[next] - axis.nodes[j] + (next == 0 ? axis.length() : 0);
      const double below = diffusion != nullptr ? diffusion[lo] : 0;
      const double above = diffusion != nullptr ? diffusion[hi] : 0;
      const double velocity = (drift[lo] + drift[hi]) / 2 - (above - below) / gap;
      const double spreading = (below + above) / 2 + added;
      const double both = axis.mesh ? conductance(velocity, spreading, gap)
                                    : spreading / gap - kCentralShare * std::abs(velocity) / 2;
      // Mass that rests at a wall gets the volume of the gap beside it, unless it is absorbed.
      const auto volume = [&](Index k) {
        if (axis.weights[k] > 0) return axis.weights[k];
        return box.domain[i].has_absorbed(axis.nodes[k]) ? kInfinity : gap;
      };
      up[lo] = (both + std::max(velocity, 0.0)) / volume(j);
      down[hi] = (both + std::max(-velocity, 0.0)) / volume(next);
    }
  }
  return {by_lines(up), by_lines(down)};
}

BoxFactors::BoxFactors(const box::BoxSetup& setup, box::BoxFokkerPlanck& equation,
                       const box::BoxDensity& law, const Vector& widths, double shift) {
  const box::Box& box = *law.box;
  const Shape& shape = law.masses.shape;
  const std::vector<Index> order = axes_by_need(setup, equation, law);
  const Index n = length_ = shape[order[0]];
  lines_ = shape[order[1]];
  planes_ = box.size() / (n * lines_);
  places_ = {0};
  for (const Index axis : order) {
    const Index before = count(places_), stride = Lines(shape, axis).inner;
    for (Index k = before; k < before * shape[axis]; ++k)
      places_.push_back(places_[k - before] + stride);
  }

  within_ = exchange(setup, equation, box, order[1], widths[order[1]]);
  Matrix losses = (within_.up + within_.down).array() + shift;
  if (box.dim() > 2) {
    across_ = exchange(setup, equation, box, order[2], widths[order[2]]);
    losses += across_.up + across_.down;
    // Most of what goes down a plane comes back, and is taken to come back where it left.
    const Index above = (planes_ - 1) * lines_;
    const auto up = across_.up.leftCols(above).array();
    losses.rightCols(above).array() -=
        kReturningShare * across_.down.rightCols(above).array() * up /
        (up + shift + (1 - kReturningShare) * across_.down.leftCols(above).array() + kTiny);
  }
  inverses_.resize(n, box.size());
  for (Index j = 0; j < n; ++j) {
    Vector probe = Vector::Zero(box.size());
    for (Index k = j; k < box.size(); k += n) probe[places_[k]] = -1;
    const Vector image = equation.rates_along(order[0], probe);
    for (Index line = 0; line < lines_ * planes_; ++line) {
      for (Index k = 0; k < n; ++k) inverses_(k, line * n + j) = image[places_[line * n + k]];
    }
  }
  parallel_for(planes_, static_cast<double>(n * n * box.size()), [&](Index plane) {
    for (Index line = plane * lines_; line < (plane + 1) * lines_; ++line) {
      poll();
      auto pivot = inverses_.middleCols(line * n, n);
      pivot.diagonal() += losses.col(line);
      if (line > plane * lines_)
        pivot -= within_.up.col(line - 1).asDiagonal() * inverses_.middleCols((line - 1) * n, n) *
                 within_.down.col(line).asDiagonal();
      pivot = inverse(pivot);
    }
  });
}

void BoxFactors::solve_plane(Index plane, Eigen::Ref<Matrix> b) const {
  const Index n = length_;
  const Index first = plane * lines_;
  Vector load(n);
  const auto divide = [&](Index j, bool add) {
    simd::kernels().multiply(n, n, 1, {&inverses_(0, (first + j) * n), n}, {load.data(), n},
                             {&b(0, j), n}, add);
  };
  for (Index j = 0; j < lines_; ++j) {
    load = b.col(j);
    if (j > 0) load += within_.up.col(first + j - 1).cwiseProduct(b.col(j - 1));
    divide(j, false);
  }
  for (Index j = lines_ - 2; j >= 0; --j) {
    load = within_.down.col(first + j + 1).cwiseProduct(b.col(j + 1));
    divide(j, true);
  }
}

void BoxFactors::solve(Vector& b) const {
  Matrix own = by_lines(b);
  const auto of = [&](auto& all, Index plane) { return all.middleCols(plane * lines_, lines_); };
  for (Index plane = 0; plane < planes_; ++plane) {
    if (plane > 0) of(own, plane) += of(across_.up, plane - 1).cwiseProduct(of(own, plane - 1));
    solve_plane(plane, of(own, plane));
  }
  for (Index plane = planes_ - 2; plane >= 0; --plane) {
    Matrix back = of(across_.down, plane + 1).cwiseProduct(of(own, plane + 1));
    solve_plane(plane, back);
    of(own, plane) += back;
  }
  for (Index k = 0; k < own.size(); ++k) b[places_[k]] = own(k);
}

}  // namespace mkvlevy::analysis
