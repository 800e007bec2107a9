#include "mkvlevy/engines/grid/box/shared_jumps.hpp"

#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::box {
namespace {

constexpr Index kFirstJumpHarmonics = 16;
/// Elements get room for jumps on each side, of at most this many times their own length.
constexpr double kMostRoom = 16;

/// The mass that each harmonic puts between two places, in the order of `synthesis`.
Vector mass_between(const Harmonics& own, double lo, double hi) {
  const Eigen::ArrayXd k = harmonics(own.n, own.period);
  Vector masses(2 * own.n);
  masses << ((k * hi).sin() - (k * lo).sin()) / k, ((k * lo).cos() - (k * hi).cos()) / k;
  masses[0] = (hi - lo) / 2;
  masses[own.n] = 0;
  return 2 / own.period * masses;
}

}  // namespace

SharedJumps::SharedJumps(const Law& process, BoxPtr box, double tolerance)
    : box_(std::move(box)), absorbed_(box_->dim()) {
  const Law jumps = process.mapped(inverse(box_->frame));
  for (const Source& source : jumps.sources) {
    const double activity = source.primitive->traits.activity;
    if (activity < kInfinity) rate_ += activity * source.weights.sum();
  }
  std::vector<Harmonics> all;
  for (Index i = 0; i < box_->dim(); ++i) {
    const Axis& axis = box_->axes[i];
    // No jump moves along a rule, so each of its nodes stands for the frequency zero.
    if (axis.rule) {
      all.push_back({axis.size(), kInfinity});
      continue;
    }
    const bool is_padded = axis.mesh && !axis.closed;
    const double room =
        is_padded ? reach({&jumps, 1}, Vector::Unit(box_->dim(), i), tolerance).maxCoeff() : 0;
    all.push_back({axis.mesh ? std::max(kFirstJumpHarmonics, axis.size() / 2) : axis.size() / 2,
                   axis.length() + 2 * (room < kInfinity ? std::min(room, kMostRoom * axis.length())
                                                         : axis.length())});
    if (axis.has_atom[0] && box_->domain[i].absorbs_at_lo) absorbed_[i].push_back(0);
    if (axis.has_atom[1] && box_->domain[i].absorbs_at_hi) absorbed_[i].push_back(axis.size() - 1);
  }
  spectrum_ = resolved_spectra(*box_, all, tolerance, [&] {
    std::vector<Vector> frequencies;
    for (Index i = 0; i < box_->dim(); ++i) {
      frequencies.emplace_back(Vector::Zero(count(absorbed_[i]) + all[i].n)).tail(all[i].n) =
          harmonics(all[i].n, all[i].period);
    }
    return std::vector{spectrum_of(
        [&](const Matrix& u) -> ComplexVector {
          const ComplexVector psi = exponent(jumps, u);
          speed_ = std::sqrt(psi.cwiseAbs2().maxCoeff());
          return psi.array() + rate_;
        },
        frequencies)};
  })[0];

  for (Index i = 0; i < box_->dim(); ++i) {
    const Axis& axis = box_->axes[i];
    const auto [n, period] = all[i];
    if (axis.rule) {
      analysis_.emplace_back(Matrix::Identity(2 * n, n), i);
      synthesis_.emplace_back(Matrix::Identity(n, 2 * n), i);
      continue;
    }
    const Matrix into = axis.transform(harmonics(n, period));
    Matrix from = synthesis(axis, n, period, true);
    // A jump stops at a wall.
    const double room = (period - axis.length()) / 2;
    if (axis.has_atom[0]) from.row(0) = mass_between(all[i], axis.lo - room, axis.lo);
    if (axis.has_atom[1]) from.row(axis.size() - 1) = mass_between(all[i], axis.hi, axis.hi + room);
    const Index extra = count(absorbed_[i]);
    Matrix analysis = Matrix::Zero(2 * (extra + n), axis.size());
    Matrix back = Matrix::Zero(axis.size(), 2 * (extra + n));
    for (const Index half : {0, 1}) {
      analysis.middleRows(half * (extra + n) + extra, n) = into.middleRows(half * n, n);
      back.middleCols(half * (extra + n) + extra, n) = from.middleCols(half * n, n);
    }
    for (Index k = 0; k < extra; ++k) {
      analysis.col(absorbed_[i][k]) = Vector::Unit(analysis.rows(), k);
      back(absorbed_[i][k], k) = 1;
    }
    analysis_.emplace_back(analysis, i);
    synthesis_.emplace_back(back, i);
  }
}

void SharedJumps::add_rates(const Tensor& masses, double* rates) const {
  Eigen::Map<Vector>(rates, masses.values.size()) +=
      mapped(convolved(mapped(masses, analysis_), spectrum_), synthesis_).values -
      rate_ * masses.values;
}

double SharedJumps::error(const Tensor& masses) const {
  return box_->has_elements() ? left_out(*box_, convolved(mapped(masses, analysis_), spectrum_))
                              : 0;
}

}  // namespace mkvlevy::grid::box
