#include "mkvlevy/engines/particles/pair_sums.hpp"

#include <algorithm>
#include <numeric>

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// Particles of one task, and the others that they meet while those are in the cache.
constexpr Index kOwnAtOnce = 32;
constexpr Index kOthersAtOnce = 1 << 13;
/// A cell holds this many particles on average at least, which pays for gathering its neighbours.
constexpr double kLeastInCell = 4;
/// The cells span all but this share of the particles at each end of an axis. The outermost cells
/// take the rest, so that a heavy tail does not widen them all.
constexpr double kOutlyingShare = 0.01;
/// Those ends are read off this many particles.
constexpr Index kSpanSample = 1000;

std::pair<double, double> span_of_bulk(const Extent& extent, const Vector& places) {
  if (extent.periodic) return {extent.lo, extent.hi};
  Vector some = places(Eigen::seq(0, places.size() - 1, places.size() / kSpanSample + 1));
  std::ranges::sort(some);
  const auto outlying = static_cast<Index>(kOutlyingShare * static_cast<double>(some.size()));
  return {some[outlying], some[some.size() - 1 - outlying]};
}

/// Adds the sums over `others` for the particles in `own`. The first of those is row `self` of the
/// others, and the rest follow it.
void add_sums(const ProgramPtr& program, const KernelInputs& inputs, std::span<const Index> own,
              const MatrixView& others, Index self, Matrix& sums) {
  const auto& [parameters, all_others, caps] = inputs;
  const Index batch = std::min({Evaluator::batch_for(*program), kOthersAtOnce, others.rows()});
  BoundProgram kernel(program, parameters.col(own[0]));
  Evaluator evaluator(kernel, batch);
  Vector part(sums.cols());
  for (Index from = 0; from < others.rows(); from += kOthersAtOnce) {
    poll();
    const Index to = std::min(from + kOthersAtOnce, others.rows());
    for (Index i = 0; i < count(own); ++i) {
      kernel.bind(parameters.col(own[i]).data());
      for (Index first = from; first < to; first += batch) {
        const auto some = others.middleRows(first, std::min(batch, to - first));
        evaluator.run(some);
        for (Index k = 0; k < part.size(); ++k) part[k] = evaluator.total_of_output(k);
        if (!part.allFinite() ||
            (caps.size() > 0 && (2 * part.array().abs() > caps.array()).any())) {
          Matrix values = kernel_beside_singularity(kernel, some, self + i - first);
          for (Index k = 0; k < caps.size(); ++k)
            values.col(k) = values.col(k).cwiseMin(caps[k]).cwiseMax(-caps[k]);
          part = values.colwise().sum();
        }
        sums.row(own[i]) += part.transpose();
      }
    }
  }
}

}  // namespace

Matrix kernel_beside_singularity(const BoundProgram& kernel, const MatrixView& others, Index self) {
  Matrix values = kernel.at(others);
  if (std::isfinite(values.sum())) return values;
  for (Index j = 0; j < values.rows(); ++j) {
    if (values.row(j).allFinite()) continue;
    if (j != self) kernel.require_finite(others.row(j));
    values.row(j) = values.row(j).array().isFinite().select(values.row(j), 0);
  }
  return values;
}

CellList::CellList(const GapKernel& kernel, const MatrixView& places)
    : extents_(kernel.extents), order_(places.rows()) {
  const Index particles = places.rows();
  const Index axes = kernel.reach < kInfinity ? places.cols() : 0;
  std::vector<Index> cells(particles);
  Index total = 1;
  for (Index a = 0; a < axes; ++a) {
    const auto [lo, hi] = span_of_bulk(extents_[a], places.col(a));
    const double most =
        std::pow(static_cast<double>(particles) / kLeastInCell, 1 / static_cast<double>(axes));
    const double side = std::max(std::floor(std::min((hi - lo) / kernel.reach, most)), 1.0);
    for (Index i = 0; i < particles && side > 1; ++i)
      cells[i] += total * static_cast<Index>(
                              std::clamp((places(i, a) - lo) / (hi - lo) * side, 0.0, side - 1));
    total *= sides_.emplace_back(static_cast<Index>(side));
  }
  starts_.resize(total + 1);
  for (const Index cell : cells) ++starts_[cell + 1];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  std::vector<Index> next = starts_;
  for (Index i = 0; i < particles; ++i) order_[next[cells[i]]++] = i;
}

std::vector<Index> CellList::around(Index cell) const {
  std::vector<Index> found{cell};
  Index stride = 1;
  for (Index a = 0; a < count(sides_); stride *= sides_[a++]) {
    const Index side = sides_[a];
    const Index own = cell / stride % side;
    const Index known = count(found);
    for (const Index next : {own - 1, own + 1}) {
      if ((next < 0 || next == side) && !(extents_[a].periodic && side > 2)) continue;
      for (Index k = 0; k < known; ++k)
        found.push_back(found[k] + ((next + side) % side - own) * stride);
    }
  }
  return found;
}

double CellList::pairs() const {
  double total = 0;
  for (Index cell = 0; cell + 1 < count(starts_); ++cell) {
    if (size_of_cell(cell) == 0) continue;
    for (const Index other : around(cell))
      total += static_cast<double>(size_of_cell(cell) * size_of_cell(other));
  }
  return total;
}

Matrix CellList::means(const ProgramPtr& kernel, const KernelInputs& inputs) const {
  const Matrix sorted = inputs.other(order_, Eigen::all);
  // Each task is a cell, and the first of some particles in it.
  std::vector<std::pair<Index, Index>> tasks;
  for (Index cell = 0; cell + 1 < count(starts_); ++cell) {
    for (Index first = 0; first < size_of_cell(cell); first += kOwnAtOnce)
      tasks.emplace_back(cell, first);
  }
  Matrix sums = Matrix::Zero(sorted.rows(), kernel->outputs());
  parallel_for(count(tasks), kernel->parallel_work(pairs()), [&](Index task) {
    const auto [cell, first] = tasks[task];
    const auto own = std::span(order_).subspan(starts_[cell] + first,
                                               std::min(kOwnAtOnce, size_of_cell(cell) - first));
    if (count(starts_) == 2) {
      add_sums(kernel, inputs, own, sorted, first, sums);
      return;
    }
    const std::vector<Index> cells = around(cell);
    Index rows = 0;
    for (const Index other : cells) rows += size_of_cell(other);
    Matrix near(rows, sorted.cols());
    rows = 0;
    for (const Index other : cells) {
      if (size_of_cell(other) == 0) continue;
      near.middleRows(rows, size_of_cell(other)) =
          sorted.middleRows(starts_[other], size_of_cell(other));
      rows += size_of_cell(other);
    }
    add_sums(kernel, inputs, own, near, first, sums);
  });
  return sums / static_cast<double>(sorted.rows());
}

}  // namespace mkvlevy
