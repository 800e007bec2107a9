// With F the flow from the window's start, X_t = F_t (X_0 + the integral of F_s^{-1} dNoise_s).
#include "mkvlevy/base/context.hpp"
#include "mkvlevy/flow/probes.hpp"
#include "mkvlevy/flow/window_flow.hpp"
#include "mkvlevy/law/transform.hpp"

namespace mkvlevy {
namespace {

/// Columns of flattened matrices, each multiplied on the right.
Matrix each_times(const Matrix& columns, Index dim, const Matrix& right) {
  Matrix result(dim * right.cols(), columns.cols());
  parallel_for(columns.cols(), 0.1 * static_cast<double>(result.size() * dim), [&](Index j) {
    simd::kernels().multiply(dim, dim, right.cols(), {&columns(0, j), dim}, {right.data(), dim},
                             {&result(0, j), dim}, false);
  });
  return result;
}

class ExplicitFlow final : public WindowFlow {
 public:
  explicit ExplicitFlow(const Window& window)
      : window_(window),
        d_(window.dynamics.dim()),
        p_(window.grid.size()),
        speeds_(window.length * window.pace(window.grid.nodes)) {}

  bool follow(const Matrix& signals) override {
    const Dynamics& dynamics = window_.dynamics;
    if (dynamics.alpha.varies()) {
      if (!(dynamics.rate(signals) * window_.length <=
            1.3 * explicit_limit(p_, window_.tolerance))) {
        return false;
      }
      integrate(dynamics.alpha.at(signals) * speeds_.asDiagonal());
    } else if (forward_.size() == 0) {
      exponentiate(window_.length * dynamics.alpha.constant.reshaped(d_, d_));
    }
    Matrix pulled(d_ * d_, p_);
    const Matrix first = dynamics.diffusion(signals.col(0));
    for_nodes([&](Index j) {
      const Matrix own =
          j > 0 && dynamics.sigma.varies() ? dynamics.diffusion(signals.col(j)) : Matrix();
      pulled.col(j) = speeds_[j] *
                      congruence(square(backward_, j, d_), own.size() > 0 ? own : first).reshaped();
    });
    gathered_ = product(pulled, window_.grid.running);
    gathered_.colwise() += window_.start.noise.gauss.reshaped();
    // With constant alpha an atom depends on its lag alone, so the history grows at its far end.
    const Matrix& trajectory = by_lag() ? forward_ : backward_;
    trajectories_.clear();
    for (const Source& source : dynamics.jumps.sources) {
      Matrix path = each_times(trajectory, d_, *source.loadings);
      if (by_lag())
        path = product(window_.start.flow, with_rows(path, d_)).reshaped(path.rows(), p_);
      trajectories_.push_back(std::move(path));
    }
    return true;
  }

  double resolve_jumps(double bandwidth, double tolerance) override {
    if (trajectories_.empty()) return 0;
    Law fresh{Vector::Zero(d_),
              congruence(square(forward_, p_ - 1, d_), square(gathered_, p_ - 1, d_)),
              {}};
    for (Index s = 0; s < count(trajectories_); ++s) {
      fresh.sources.push_back(
          atoms(s, at_end(trajectories_[s]), window_.grid.nodes, window_.grid.weights));
    }
    // A probe sees every copy at once, so many copies need few probes.
    const Index probes = fresh.sources.front().copies >= 8 ? 8 : d_ == 1 ? 16 : 32;
    const Matrix u = probe_frequencies(fresh, probes, p_, tolerance, bandwidth);
    const Vector modulus = log_envelope({&fresh, 1}, u).array().min(0.0).exp();
    double error = 0;
    pieces_ = 1;
    for (Index nodes = 16;; nodes = 32) {
      const Vector tail = exponent_coefficients(fresh, u, modulus, gauss_grid(nodes));
      // A Gauss rule of n nodes is exact below degree 2n.
      order_ = nodes / 2;
      const double enough = std::max(tolerance, 16 * kEpsilon * tail[0]);
      while (order_ > 1 && tail.tail(nodes - 2 * order_ + 2).maxCoeff() <= enough) --order_;
      error = order_ < nodes / 2 ? 0 : tail.tail(2).maxCoeff();
      // The cap depends on the grid so that two marches never share an unresolved rule.
      if (error == 0 || pieces_ == 4 * p_) break;
      if (nodes == 32) pieces_ = std::min(2 * pieces_, 4 * p_);
    }
    // The pace of a bent window raises the integrand's degree.
    if (window_.bend > 0) ++order_;
    rule_ = composite_gauss(even_edges(0, 1, pieces_), order_);
    to_atoms_.resize(0, 0);
    return error;
  }

  Matrix centers(const Matrix& signals) override {
    Matrix sums =
        product(applied(backward_, window_.dynamics.drift(signals) * speeds_.asDiagonal()),
                window_.grid.running);
    sums.colwise() += window_.start.noise.center;
    return applied(forward_, sums);
  }

  std::vector<Law> laws(const Matrix& signals) override {
    const Law& carried = window_.start.carried;
    const Matrix all_centers = centers(signals);
    std::vector<Law> result(p_);
    for_nodes([&](Index i) {
      result[i].center = all_centers.col(i);
      result[i].gauss =
          congruence(square(forward_, i, d_), square(gathered_, i, d_) + carried.gauss);
      result[i].sources.reserve(trajectories_.size() + carried.sources.size());
    });
    for (Index s = 0; s < count(trajectories_); ++s) {
      if (by_lag() && pieces_ == 1) {
        add_shared_history(s, result);
      } else {
        add_histories(s, result);
      }
    }
    for (Index i = 0; i < p_; ++i) {
      for (const Source& source : carried.sources) {
        result[i].sources.push_back(
            source.with(product(square(forward_, i, d_), *source.loadings), source.weights));
      }
    }
    return result;
  }

  State end(const Matrix& signals) override {
    const State& start = window_.start;
    const Matrix flow = square(forward_, p_ - 1, d_);
    State state{
        product(flow, start.flow), start.carried.mapped(flow),
        Law::normal(centers(signals).rightCols(1), congruence(flow, square(gathered_, p_ - 1, d_))),
        start.compressed_atoms};
    for (Index s = 0; s < count(trajectories_); ++s) {
      const Matrix values = product(trajectories_[s], window_.grid.interpolation(rule_.nodes));
      state.noise.sources.push_back(joined(past(s), by_lag() ? nullptr : &flow,
                                           atoms(s, at_end(values), rule_.nodes, rule_.weights)));
    }
    return state;
  }

 private:
  /// Runs a task of about two matrix products at each node.
  void for_nodes(const std::function<void(Index)>& task) const {
    parallel_for(p_, 0.3 * static_cast<double>(p_ * d_ * d_ * d_), task);
  }

  [[nodiscard]] bool by_lag() const { return !window_.dynamics.alpha.varies(); }

  [[nodiscard]] const Source* past(Index s) const {
    const auto& sources = window_.start.noise.sources;
    return sources.empty() ? nullptr : &sources[s];
  }

  /// Loadings from a trajectory's values, as the end of the window sees them.
  [[nodiscard]] Matrix at_end(const Matrix& values) const {
    if (by_lag()) return with_rows(values, d_);
    return product(square(forward_, p_ - 1, d_), with_rows(values, d_));
  }

  /// Atoms of jump source s, for a quadrature in the grid's coordinate.
  [[nodiscard]] Source atoms(Index s, Matrix loadings, const Vector& x,
                             const Vector& weights) const {
    const Source& source = window_.dynamics.jumps.sources[s];
    return source.with(std::move(loadings),
                       window_.length * source.weights[0] * weights.cwiseProduct(window_.pace(x)));
  }

  /// Matrix j times vector j, for each node.
  [[nodiscard]] Matrix applied(const Matrix& matrices, const Matrix& vectors) const {
    if (d_ == 1) return matrices.cwiseProduct(vectors);
    Matrix result(d_, p_);
    for (Index j = 0; j < p_; ++j) {
      simd::kernels().multiply(d_, d_, 1, {&matrices(0, j), d_}, {&vectors(0, j), d_},
                               {&result(0, j), d_}, false);
    }
    return result;
  }

  /// Collocation for F' = alpha F, by iteration from the last solution.
  void integrate(const Matrix& alpha) {
    if (d_ == 1) {
      forward_ = product(alpha, window_.grid.running);
      simd::kernels().real_exp(forward_.data(), p_);
      backward_ = forward_.cwiseInverse();
      return;
    }
    const Vector identity = Matrix::Identity(d_, d_).reshaped();
    if (forward_.size() == 0) forward_ = identity.replicate(1, p_);
    Matrix slopes(d_ * d_, p_);
    for (int iteration = 0; iteration < 80; ++iteration) {
      for (Index j = 0; j < p_; ++j) {
        simd::kernels().multiply(d_, d_, d_, {&alpha(0, j), d_}, {&forward_(0, j), d_},
                                 {&slopes(0, j), d_}, false);
      }
      Matrix next = product(slopes, window_.grid.running);
      next.colwise() += identity;
      // Entry by entry, since coordinates may differ in scale.
      const bool settled = ((next - forward_).cwiseAbs().rowwise().sum().array() <=
                            std::max(1e-3 * window_.tolerance, 4 * kEpsilon) *
                                    next.cwiseAbs().rowwise().sum().array() +
                                1e-30)
                               .all();
      forward_.swap(next);
      if (settled) break;
      if (d_ > 16) poll();
    }
    backward_.resize(d_ * d_, p_);
    for (Index j = 0; j < p_; ++j) backward_.col(j) = inverse(square(forward_, j, d_)).reshaped();
  }

  /// e^{x step} and its inverse at every node, from one set of Taylor terms.
  void exponentiate(const Matrix& step) {
    constexpr Index kMostTerms = 40;
    Matrix terms(d_ * d_, kMostTerms);
    Matrix powers(kMostTerms, p_);
    const Vector shares = window_.elapsed(window_.grid.nodes) / window_.length;
    Matrix term = Matrix::Identity(d_, d_);
    Index n = 0;
    for (; n < kMostTerms && largest(term) > 1e-4 * window_.tolerance; ++n) {
      terms.col(n) = term.reshaped();
      for (Index j = 0; j < p_; ++j) powers(n, j) = n == 0 ? 1 : powers(n - 1, j) * shares[j];
      term = product(step, term) / static_cast<double>(n + 1);
    }
    forward_ = product(terms.leftCols(n), powers.topRows(n));
    for (Index k = 1; k < n; k += 2) powers.row(k) *= -1;
    backward_ = product(terms.leftCols(n), powers.topRows(n));
  }

  /// The size of each Legendre coefficient of the Levy integrand, at its worst probe.
  [[nodiscard]] Vector exponent_coefficients(const Law& fresh, const Matrix& u,
                                             const Vector& modulus, const Grid& test) const {
    Matrix sizes = Matrix::Zero(u.rows(), test.size());
    const std::vector<double> edges = even_edges(0, 1, pieces_);
    for (Index piece = 0; piece < pieces_; ++piece) {
      poll();
      const Quadrature rule = composite_gauss({edges[piece], edges[piece + 1]}, test.size());
      const Matrix interpolation = window_.grid.interpolation(rule.nodes);
      for (const Source& source : fresh.sources) {
        const Matrix values =
            product(with_rows(*source.loadings, d_ * source.atom_columns()), interpolation);
        const Split exponent = atom_exponents(source.with(with_rows(values, d_), rule.weights), u);
        sizes += source.weights.sum() / static_cast<double>(pieces_) *
                 (product(exponent.re, test.analysis).cwiseAbs() +
                  product(exponent.im, test.analysis).cwiseAbs());
      }
    }
    // Gauss's error on the first polynomial that it misses is about a quarter of its coefficient.
    return 0.25 * (modulus.asDiagonal() * sizes).colwise().maxCoeff();
  }

  /// One set of atoms for every node, whose weights integrate up to that node.
  void add_shared_history(Index s, std::vector<Law>& laws) const {
    const Grid& shared = gauss_grid(2 * order_);
    const Matrix values = product(trajectories_[s], window_.grid.interpolation(shared.nodes));
    const Matrix fractions = shared.integration(window_.grid.nodes);
    const Source all =
        joined(past(s), nullptr,
               atoms(s, with_rows(values, d_), shared.nodes, Vector::Ones(shared.size())));
    for (Index i = 0; i < p_; ++i) {
      laws[i].sources.push_back(all);
      laws[i].sources.back().weights.tail(shared.size()).array() *= fractions.col(i).array();
    }
  }

  /// For each node, the past and the rule scaled to the time since the window's start.
  void add_histories(Index s, std::vector<Law>& laws) {
    const Index n = rule_.nodes.size();
    const Vector& nodes = window_.grid.nodes;
    if (to_atoms_.size() == 0) {
      to_atoms_ = window_.grid.interpolation(product(rule_.nodes, nodes.transpose()).reshaped());
    }
    const Source& jumps = window_.dynamics.jumps.sources[s];
    const Source* old = past(s);
    const Index old_atoms = old != nullptr ? old->atoms() : 0;
    Matrix loadings(d_, (old_atoms + n) * jumps.atom_columns());
    Vector weights(old_atoms + n);
    if (old != nullptr) {
      loadings.leftCols(old->loadings->cols()) = *old->loadings;
      weights.head(old_atoms) = old->weights;
    }
    const Matrix& path = trajectories_[s];
    for (Index i = 0; i < p_; ++i) {
      simd::kernels().multiply(path.rows(), p_, n, {path.data(), path.rows()},
                               {&to_atoms_(0, i * n), p_},
                               {loadings.data() + old_atoms * path.rows(), path.rows()}, false);
      weights.tail(n) = window_.length * jumps.weights[0] * nodes[i] *
                        rule_.weights.cwiseProduct(window_.pace(nodes[i] * rule_.nodes));
      laws[i].sources.push_back(
          jumps.with(by_lag() ? loadings : product(square(forward_, i, d_), loadings), weights));
    }
  }

  Window window_;
  Index d_, p_;
  /// Time per unit of the grid's coordinate, at each node.
  Vector speeds_;
  /// Flattened matrices, one node a column: F, its inverse, and C before F is applied.
  Matrix forward_, backward_, gathered_;
  /// For each source of the jumps, its flattened loadings along the window.
  std::vector<Matrix> trajectories_;
  Index pieces_ = 1, order_ = 1;
  Quadrature rule_;
  Matrix to_atoms_;
};

}  // namespace

std::unique_ptr<WindowFlow> explicit_flow(const Window& window) {
  return std::make_unique<ExplicitFlow>(window);
}

// The covariance's integrand grows at twice the rate, and interpolating e^{2xs} on n nodes of
// [0, 1] errs by about (x / 2)^n / n!.
double explicit_limit(Index nodes, double tolerance) {
  const auto n = static_cast<double>(nodes);
  return std::min(2.5, 2 * std::pow(tolerance * std::tgamma(n + 1) / 4, 1 / n));
}

}  // namespace mkvlevy
