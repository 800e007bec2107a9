#pragma once

#include <deque>

#include "mkvlevy/engines/grid/line/line_discretisation.hpp"
#include "mkvlevy/engines/grid/populations/population_setup.hpp"

namespace mkvlevy::grid::populations {

using PopulationLayout = std::vector<line::LineLayout>;

struct PopulationHistory {
  /// One for each population. Their settings hold the scalars that they share.
  std::vector<line::LineHistory> lines;
  /// The error of the populations' cdfs.
  double cdf_error = 0;

  [[nodiscard]] const std::vector<double>& ends() const { return lines.at(0).ends; }
};

/// A march on a line for each population, in lockstep. One step of Radau's method takes all their
/// unknowns, and solves for each population's apart, as if the scalars that they share were given.
class PopulationDiscretisation final : public Discretisation<PopulationLayout>,
                                       private StiffSystem {
 public:
  static constexpr bool kHasDenseOutput = true;

  /// There is a start for each population. They, the setup and any history must outlive it.
  PopulationDiscretisation(const PopulationSetup& setup,
                           const std::vector<const InitialProjection*>& starts,
                           line::LineSettings settings, PopulationHistory* history,
                           const Logger& log);

  [[nodiscard]] DriverSettings driver_settings() const { return lines_[0].driver_settings(); }
  MarchPosition start(const PopulationLayout* given) override;
  void open_window(const PopulationLayout* given) override;
  [[nodiscard]] StepLimits limits(double /*wished_length*/) override { return {kStages}; }
  [[nodiscard]] Attempt attempt(const Step& step) override;
  bool accept_step() override { return true; }
  WindowCheck close_window() override;
  [[nodiscard]] PopulationLayout layout() const override;

  /// Disturbs each population by its own amount, so that no symmetry among them is left.
  void disturb(double size);

  [[nodiscard]] std::deque<line::LineDiscretisation>& lines() { return lines_; }
  [[nodiscard]] const line::LineSettings& settings() const { return lines_[0].settings(); }
  /// The loosest, as a limit on the work may have loosened any.
  [[nodiscard]] double tolerance() const {
    return std::ranges::max_element(lines_, {}, &line::LineDiscretisation::tolerance)->tolerance();
  }
  [[nodiscard]] Work work() const;
  [[nodiscard]] double quadrature_error() const;

 private:
  [[nodiscard]] Matrix rates(const Vector& times, const Matrix& states) override;
  void factor(Index stage, const simd::Quartet& shifts) override;
  void solve(simd::Quartet* b) override;

  /// Solves for the stages of a step. Returns the sweeps, or zero if they fail.
  int find_increments(double start, double end);
  /// Returns the scalars of all particles, for each population's states and fluxes at some times.
  [[nodiscard]] Matrix scalars_of(const Vector& times, const std::vector<Matrix>& states,
                                  const std::vector<Matrix>& fluxes);
  /// Returns them as the past holds them, and notes their least values.
  [[nodiscard]] Matrix samples_of(const Matrix& scalars);
  /// Begins the past anew, with fluxes that agree with the coefficients that they give.
  void remember_start();
  /// For the step whose stages were last found.
  void remember(double start, double end);
  /// One population's rows of the unknowns.
  [[nodiscard]] Matrix rows_of(Index k, const Matrix& all) const {
    return all.middleRows(firsts_[k], firsts_[k + 1] - firsts_[k]);
  }

  const PopulationSetup& setup_;
  std::shared_ptr<line::SharedScalars> shared_ = std::make_shared<line::SharedScalars>();
  std::deque<line::LineDiscretisation> lines_;
  Collocation collocation_;
  bool is_given_ = false;
  Index sweeps_ = 0;

  // The last attempt. The unknowns of the populations stand one after another, from `firsts_`.
  Step step_{};
  std::vector<Index> firsts_;
  Vector unknowns_, weights_;
  Matrix increments_;
};

}  // namespace mkvlevy::grid::populations
