#include "mkvlevy/engines/grid/line/integrals.hpp"

#include "mkvlevy/engines/grid/line/principal_value.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::line {
namespace {

/// Two more samples sit this share of a piece inside its ends, and see what hides beyond the nodes.
constexpr double kProbeInset = 1e-9;
/// A miss there counts over this share of the piece.
constexpr double kProbeGap = 0.005;
/// A misfit below this share of the values is rounding.
constexpr double kMisfitRounding = 64 * kEpsilon;
/// Bisections reach 1e-60 of an element. A piece that then still counts for this share of the whole
/// holds a singularity that has no integral.
constexpr int kMostCuts = 200;
constexpr double kDivergentShare = 1e-3;
/// With more rough pieces than this in one element, the integrand is taken to oscillate.
constexpr Index kWavyPieces = 64;
/// An oscillation of more pieces than this is not followed.
constexpr Index kMostWavyPieces = 1 << 14;
/// A normal window averages an oscillation out. Its deviation spans this many resolved pieces.
constexpr double kWindowPieces = 3;
/// The window is cut at this many deviations.
constexpr double kWindowDeviations = 7;
/// The interval about a singularity shrinks by this factor, up to this often, until its rule holds.
constexpr double kFoldShrink = 8;
constexpr int kMostFoldShrinks = 12;
/// Pieces sampled at once.
constexpr Index kPieceBatch = 2048;

struct Subinterval {
  Index row, element;
  /// Where it starts and how wide it is, in z and as shares of its element.
  double z, width, s, share;

  [[nodiscard]] Subinterval part(double from, double of) const {
    return {row, element, z + from * width, of * width, s + from * share, of * share};
  }
};

using Subintervals = std::vector<Subinterval>;

[[noreturn]] void throw_not_integrable(double z) {
  throw std::invalid_argument(
      message("a mean in the model has a singularity at ", z,
              " that is not integrable; soften it, as in 1 / ((X - Y)**2 + 0.01)"));
}

class Integrator {
 public:
  Integrator(const KernelIntegrand& integrand, const Mesh& mesh, const Vector& state,
             double tolerance)
      : integrand_(integrand),
        mesh_(mesh),
        basis_(mesh.basis()),
        masses_(gross_masses(mesh, state)),
        tolerance_(tolerance),
        outputs_(integrand.program.program().outputs()),
        result_{Matrix::Zero(integrand.places.size() * outputs_, mesh.size()),
                Vector::Zero(mesh.elements()), Vector::Constant(outputs_, kInfinity),
                Vector::Constant(outputs_, -kInfinity)},
        sizes_(Vector::Zero(outputs_)),
        errors_(Matrix::Zero(integrand.places.size(), mesh.elements())) {}

  void add_atom(Slot slot);
  void add_rows(Index first, Index last);
  Integrals finish() && {
    result_.errors = errors_.colwise().maxCoeff();
    return std::move(result_);
  }

 private:
  /// Values at the nodes and the two probes, with a column for each piece within each output.
  [[nodiscard]] Matrix sample(std::span<const Subinterval> pieces) const;
  /// Writes the program's variables at these z, which lie in a piece.
  void write_points(const Subinterval& piece, const Vector& z, Eigen::Ref<Matrix> points) const;
  [[nodiscard]] Vector misfits(const Matrix& values) const;
  /// They leave out the interval of this radius about zero.
  [[nodiscard]] Subintervals first_pieces(Index row, double radius) const;
  /// Adds an interval about zero that lies within one element, and returns its radius.
  double add_singularity(Index row);
  [[nodiscard]] auto entries(const Subinterval& piece, Index output) {
    return result_.rows.row(output * errors_.rows() + piece.row)
        .segment(piece.element * mesh_.dofs, mesh_.dofs);
  }
  void add(const Subinterval& piece, Index output, const double* values);
  void add_or_cut(std::span<const Subinterval> pieces, int cuts, Subintervals& rough);
  /// Averages over many rough pieces of one element. Returns whether it has dealt with them.
  bool add_waves(std::span<const Subinterval> pieces);
  [[nodiscard]] double resolving_share(const Subinterval& piece) const;
  [[nodiscard]] double unit(Index output) const { return std::max(sizes_[output], 1.0); }

  const KernelIntegrand& integrand_;
  const Mesh& mesh_;
  const Basis& basis_;
  Vector masses_;
  double tolerance_;
  Index outputs_;
  Integrals result_;
  /// The most that one piece has added to a mean.
  Vector sizes_;
  Matrix errors_;
};

void Integrator::write_points(const Subinterval& piece, const Vector& z,
                              Eigen::Ref<Matrix> points) const {
  points.col(0) = z;
  if (points.cols() == 1) return;
  points.col(1) =
      (integrand_.offset + mesh_.edges[piece.element] + piece.s * mesh_.width(piece.element)) +
      (z.array() - piece.z);
  points.rightCols(points.cols() - 2).rowwise() =
      integrand_.own.row(piece.row).head(points.cols() - 2);
}

Matrix Integrator::sample(std::span<const Subinterval> pieces) const {
  const Index samples = basis_.nodes + 2;
  const Index variables = integrand_.program.program().variables();
  Matrix points(count(pieces) * samples, variables);
  Vector along(samples);
  along << basis_.places, 0, 0;
  for (Index i = 0; i < count(pieces); ++i) {
    const Subinterval& piece = pieces[i];
    const double inset =
        std::clamp(4 * kEpsilon * std::abs(piece.z) / piece.width, kProbeInset, along[0]);
    along.tail(2) << inset, 1 - inset;
    write_points(piece, piece.z + piece.width * along.array(),
                 points.middleRows(i * samples, samples));
  }
  Matrix values = integrand_.program.finite_at(points);
  values.resize(samples, values.size() / samples);
  return values;
}

Vector Integrator::misfits(const Matrix& values) const {
  const Matrix fit = product(basis_.fit, values.topRows(basis_.nodes));
  Vector misfit(values.cols());
  for (Index i = 0; i < values.cols(); ++i) {
    const double ends =
        std::abs(fit(kLoValue, i) - values(basis_.nodes, i) + kProbeInset * fit(kLoSlope, i)) +
        std::abs(fit(kHiValue, i) - values(basis_.nodes + 1, i) - kProbeInset * fit(kHiSlope, i));
    misfit[i] = std::abs(fit(kLastButOne, i)) + std::abs(fit(kLast, i)) + kProbeGap * ends;
  }
  return misfit;
}

double Integrator::add_singularity(Index row) {
  const double x = integrand_.places[row];
  const Index e = mesh_.element_of(x);
  double radius = std::min(x - mesh_.edges[e], mesh_.edges[e + 1] - x);
  for (const double z : integrand_.breaks.row(row)) {
    if (z != 0) radius = std::min(radius, std::abs(z));
  }
  if (!integrand_.is_singular || !(radius > 0)) return 0;
  Matrix points(folded_nodes().size(), integrand_.program.program().variables());
  std::vector<FoldedIntegrals> found(outputs_);
  for (int shrinks = 0;; ++shrinks, radius /= kFoldShrink) {
    const double share = 2 * radius / mesh_.width(e);
    const Subinterval piece{
        row, e, -radius, 2 * radius, (x - radius - mesh_.edges[e]) / mesh_.width(e), share};
    write_points(piece, radius * folded_nodes(), points);
    const Matrix values = integrand_.program.at(points);
    bool holds = true;
    double error = 0;
    for (Index k = 0; k < outputs_; ++k) {
      const FoldedIntegrals& own = found[k] = folded_integrals(values.col(k), mesh_.dofs);
      const double size = std::max(largest(own.means), sizes_[k] / share);
      if (!own.means.allFinite() || own.remainder > kDivergentShare * size) throw_not_integrable(0);
      holds = holds && own.error <= std::max(tolerance_, kMisfitRounding) * size + own.remainder;
      error =
          std::max(error, (own.error + own.remainder) * share / std::max(size * share, unit(k)));
    }
    if (!holds && shrinks < kMostFoldShrinks) continue;
    errors_(row, e) += error * std::min(masses_[e], 1.0);
    const Matrix polynomials = legendre_rows(mesh_.dofs, basis_.places);
    for (Index k = 0; k < outputs_; ++k) {
      // No polynomial of the basis can tell the kernel from its projection.
      add(piece, k, product(polynomials, found[k].means.cwiseProduct(basis_.norms)).data());
      result_.lowest[k] = std::min(result_.lowest[k], values.col(k).minCoeff());
      result_.highest[k] = std::max(result_.highest[k], values.col(k).maxCoeff());
    }
    return radius;
  }
}

Subintervals Integrator::first_pieces(Index row, double radius) const {
  const double period = integrand_.period;
  const double reach = period > 0 ? period / 2 : kInfinity;
  std::vector<double> cuts{-reach, reach};
  for (const double z : integrand_.breaks.row(row)) {
    if (std::abs(z) < reach) cuts.push_back(z);
  }
  if (radius > 0) cuts.insert(cuts.end(), {-radius, radius});
  std::ranges::sort(cuts);
  Subintervals pieces;
  for (Index e = 0; e < mesh_.elements(); ++e) {
    for (int turn = period > 0 ? -1 : 0; turn <= (period > 0 ? 1 : 0); ++turn) {
      const double lo = mesh_.edges[e] - integrand_.places[row] + turn * period;
      const double hi = mesh_.edges[e + 1] - integrand_.places[row] + turn * period;
      for (Index k = 0; k + 1 < count(cuts); ++k) {
        if (cuts[k] >= -radius && cuts[k + 1] <= radius) continue;
        const double from = std::max(lo, cuts[k]);
        const double to = std::min(hi, cuts[k + 1]);
        if (lo >= cuts[k] && lo < cuts[k + 1] && hi <= cuts[k + 1]) {
          pieces.push_back({row, e, lo, mesh_.width(e), 0, 1});
        } else if (from < to) {
          pieces.push_back(
              {row, e, from, to - from, (from - lo) / (hi - lo), (to - from) / (hi - lo)});
        }
      }
    }
  }
  return pieces;
}

void Integrator::add(const Subinterval& piece, Index output, const double* values) {
  const Eigen::Map<const Vector> own(values, basis_.nodes);
  const Vector weights = piece.share * basis_.weights.cwiseProduct(own);
  entries(piece, output) +=
      legendre_rows(mesh_.dofs, piece.s + piece.share * basis_.places.array(), weights.data())
          .colwise()
          .sum()
          .cwiseProduct(basis_.norms.transpose());
}

void Integrator::add_or_cut(std::span<const Subinterval> pieces, int cuts, Subintervals& rough) {
  poll();
  const Matrix values = sample(pieces);
  const Vector misfit = misfits(values);
  const Index n = count(pieces);
  const Vector peaks = values.topRows(basis_.nodes).cwiseAbs().colwise().maxCoeff();
  for (Index k = 0; k < outputs_; ++k) {
    result_.lowest[k] = std::min(result_.lowest[k], values.middleCols(k * n, n).minCoeff());
    result_.highest[k] = std::max(result_.highest[k], values.middleCols(k * n, n).maxCoeff());
    for (Index i = 0; i < n; ++i)
      sizes_[k] = std::max(sizes_[k], peaks[k * n + i] * pieces[i].share *
                                          std::min(masses_[pieces[i].element], 1.0));
  }
  const Matrix as_whole = product(basis_.to_masses.transpose(), values.topRows(basis_.nodes));
  for (Index i = 0; i < n; ++i) {
    const Subinterval& piece = pieces[i];
    double error = 0;
    for (Index k = 0; k < outputs_; ++k) {
      const double own = misfit[k * n + i];
      if (own == 0 || own <= std::max(tolerance_, kMisfitRounding) * peaks[k * n + i] ||
          own * piece.share <= tolerance_ * sizes_[k])
        continue;
      error = std::max(error, own * piece.share / unit(k) + kTiny);
      if (cuts == kMostCuts && peaks[k * n + i] * piece.share > kDivergentShare * sizes_[k])
        throw_not_integrable(piece.z);
    }
    if (error > 0 && cuts < kMostCuts && piece.width > 64 * kEpsilon * std::abs(piece.z)) {
      rough.insert(rough.end(), {piece.part(0, 0.5), piece.part(0.5, 0.5)});
      continue;
    }
    errors_(piece.row, piece.element) += error;
    for (Index k = 0; k < outputs_; ++k) {
      if (piece.share == 1) {
        entries(piece, k) += as_whole.col(k * n + i).transpose();
      } else if (peaks[k * n + i] > 0) {
        add(piece, k, &values(0, k * n + i));
      }
    }
  }
}

double Integrator::resolving_share(const Subinterval& piece) const {
  Subintervals nested{piece};
  while (nested.back().width > kProbeInset * kProbeGap * std::abs(piece.z) &&
         count(nested) < kMostCuts)
    nested.push_back(nested.back().part(0.25, 0.5));
  const Matrix values = sample(nested);
  const Vector misfit = misfits(values);
  const double allowed = std::sqrt(tolerance_) * largest(values);
  for (Index i = 0; i < count(nested); ++i) {
    if (with_rows(misfit, count(nested)).row(i).maxCoeff() <= allowed) return nested[i].share;
  }
  return 0;
}

// Under a smooth density only the waves' running average counts, but for a term at the ends.
bool Integrator::add_waves(std::span<const Subinterval> pieces) {
  const Subinterval& first = pieces.front();
  const double share = pieces.back().s + pieces.back().share - first.s;
  const Subinterval whole = first.part(0, share / first.share);
  const double mass = masses_[whole.element];
  const bool solid = share < (static_cast<double>(count(pieces)) + 0.5) * first.share;
  const double step = solid ? resolving_share(pieces[count(pieces) / 2]) / share : 0;
  const auto half = static_cast<Index>(kWindowPieces * kWindowDeviations);
  const bool averages = step > 0 && step * static_cast<double>(half) < basis_.places[0];
  const bool last_chance = count(pieces) > kMostWavyPieces / errors_.rows();
  if (!last_chance && mass * (averages ? step : 1) * share > tolerance_) return false;

  if (!averages) {
    const Matrix values = sample(pieces);
    const Vector misfit = misfits(values);
    for (Index j = 0; j < values.cols(); ++j) {
      const Subinterval& piece = pieces[j % count(pieces)];
      add(piece, j / count(pieces), &values(0, j));
      errors_(piece.row, piece.element) += misfit[j] * piece.share / unit(j / count(pieces));
    }
    return true;
  }
  Subintervals windows;
  for (const double place : basis_.places) {
    for (Index j = -half; j < half; ++j)
      windows.push_back(whole.part(place + static_cast<double>(j) * step, step));
  }
  Matrix window = Matrix::Zero(basis_.nodes + 2, 2 * half);
  for (Index j = 0; j < 2 * half; ++j) {
    const auto deviations = (basis_.places.array() + static_cast<double>(j - half)) / kWindowPieces;
    window.col(j).head(basis_.nodes) = basis_.weights.array() * (-deviations.square() / 2).exp();
  }
  const Matrix values = sample(windows);
  Matrix averaged = product(with_rows(window, 1) / window.sum(), with_rows(values, window.size()));
  averaged.resize(basis_.nodes, outputs_);
  for (Index k = 0; k < outputs_; ++k) {
    add(whole, k, &averaged(0, k));
    const double ends = step * largest(values.middleCols(k * count(windows), count(windows)));
    errors_(whole.row, whole.element) +=
        share * (ends + largest(product(basis_.fit.bottomRows(2), averaged.col(k)))) / unit(k);
  }
  return true;
}

void Integrator::add_rows(Index first, Index last) {
  Subintervals pending;
  for (Index row = first; row < last; ++row)
    std::ranges::copy(first_pieces(row, add_singularity(row)), std::back_inserter(pending));
  for (int cuts = 0; !pending.empty(); ++cuts) {
    Subintervals rough;
    for (Index i = 0; i < count(pending); i += kPieceBatch)
      add_or_cut(std::span(pending).subspan(i, std::min(kPieceBatch, count(pending) - i)), cuts,
                 rough);
    pending.clear();
    for (auto from = rough.begin(); from != rough.end();) {
      const auto to = std::find_if(from, rough.end(), [&](const Subinterval& piece) {
        return piece.row != from->row || piece.element != from->element;
      });
      if (to - from <= kWavyPieces || !add_waves({from, to}))
        pending.insert(pending.end(), from, to);
      from = to;
    }
  }
}

void Integrator::add_atom(Slot slot) {
  const Index variables = integrand_.program.program().variables();
  const double place = mesh_.end(slot == kAtHi);
  Matrix points(errors_.rows(), std::max<Index>(variables, 2));
  points.col(0) = place - integrand_.places.array();
  points.col(1).setConstant(integrand_.offset + place);
  points.rightCols(points.cols() - 2) = integrand_.own.leftCols(points.cols() - 2);
  const Matrix values = integrand_.program.finite_at(points);
  result_.rows.col(mesh_.slot(slot)) = with_rows(values, values.size());
  result_.lowest = result_.lowest.cwiseMin(values.colwise().minCoeff().transpose());
  result_.highest = result_.highest.cwiseMax(values.colwise().maxCoeff().transpose());
}

}  // namespace

void keep_in_range(const Integrals& integrals, Index output, const MatrixView& masses,
                   double tolerance, Eigen::Ref<Matrix> field) {
  field = field.cwiseMax(integrals.lowest[output]).cwiseMin(integrals.highest[output]);
  for (Index j = 0; j < field.cols() && integrals.lowest[output] >= 0; ++j)
    field.col(j) = field.col(j).cwiseMax(tolerance * field.col(j).dot(masses.col(j)));
}

Integrals integrate(const KernelIntegrand& integrand, const Mesh& mesh, const Vector& state,
                    double tolerance) {
  Integrator integrator(integrand, mesh, state, tolerance);
  for (const Slot slot : {kAtLo, kAtHi}) {
    if (is_atom(state[mesh.slot(slot)], tolerance)) integrator.add_atom(slot);
  }
  const Index rows = integrand.places.size();
  const Index batch = std::max<Index>(kPieceBatch / (4 * mesh.elements()), 1);
  for (Index first = 0; first < rows; first += batch)
    integrator.add_rows(first, std::min(first + batch, rows));
  return std::move(integrator).finish();
}

}  // namespace mkvlevy::grid::line
