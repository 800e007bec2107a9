#pragma once

#include "mkvlevy/engines/fourier/carried_start.hpp"
#include "mkvlevy/engines/fourier/flow/window_flow.hpp"
#include "mkvlevy/expression/means.hpp"
#include "mkvlevy/model/model.hpp"
#include "mkvlevy/stepping/stepper.hpp"

namespace mkvlevy {

/// Is told of each accepted window: the centres at its start and its nodes, and the last spread.
using Witness = std::function<void(const Matrix&, const Matrix&)>;

/// Picard's iteration on each window: from signals to the laws of the linear SDE, and from their
/// characteristic functions back to signals.
class FourierStepper final : public Stepper {
 public:
  FourierStepper(const Model& model, double horizon, Resolution resolution, Stats& stats,
                 Witness witness = {});

  [[nodiscard]] Start probe_start(Norm& norm, const Vector& guess, double instant) override;
  [[nodiscard]] double rounding_forgotten(const Vector& signals, double aim) const override;
  [[nodiscard]] double explicit_length(const Vector& signals) override;
  [[nodiscard]] bool allows_stiff() const override;
  [[nodiscard]] Attempt attempt(const Trial& trial, Matrix guess, const Norm& norm) override;
  void accept(const Matrix& signals, double end) override;

 private:
  /// The means at the nodes, under the flow that was last followed. None if the laws blow up.
  std::optional<Estimate> means_along(const Vector& times, const Matrix& signals, bool first,
                                      double tolerance);

  const Model& model_;
  Witness witness_;
  double horizon_;
  Resolution resolution_;
  Stats& stats_;
  Means means_;
  CarriedStart start_;
  State state_;
  /// That of the last attempt.
  std::unique_ptr<WindowFlow> flow_;
  std::optional<double> rate_;
};

}  // namespace mkvlevy
