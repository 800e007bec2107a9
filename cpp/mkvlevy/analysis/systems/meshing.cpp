#include "mkvlevy/analysis/systems/meshing.hpp"

#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/engines/grid/remesh.hpp"

namespace mkvlevy::analysis {
namespace {

/// A flat law needs no elements, but the waves that may grow from it do.
constexpr double kFewestOnCircle = 8;

void halve_wide_elements(grid::Mesh& mesh, const Extent& extent) {
  for (Index e = 0; extent.periodic && e < mesh.elements(); ++e) {
    while (mesh.width(e) * kFewestOnCircle > extent.period() * 1.5)
      mesh.edges.insert(mesh.edges.begin() + e + 1, mesh.edges[e] + mesh.width(e) / 2);
  }
}

}  // namespace

grid::Mesh next_mesh(const MeshTask& task, const grid::Mesh& mesh, const MatrixView& states,
                     grid::Outlook outlook, bool trims) {
  const double allowed = task.slack * task.accuracy.tolerance;
  grid::Mesher mesher(task.coordinate, false, task.has_heavy_tails,
                      grid::kIntegralShare * task.accuracy.tolerance * task.pace);
  const Index terms = task.accuracy.terms();
  // What another degree leaves out is not known yet.
  if (terms != mesh.terms) {
    outlook.truncation.setZero();
    outlook.roughness.setZero();
  }
  const auto finished = [&](grid::Mesh own) {
    own.edges = with_breaks(std::move(own.edges), task.coordinate);
    halve_wide_elements(own, task.coordinate.extent);
    own.terms = terms;
    return own;
  };
  grid::Mesh finer = finished(mesher.refined(mesh, outlook, allowed));
  if (!trims || terms != mesh.terms) return finer;
  grid::Mesh trimmed = finished(mesher.adapted(mesh, states, outlook, allowed, 1));
  const bool pays =
      static_cast<double>(trimmed.size()) < kWorthTrimming * static_cast<double>(finer.size());
  return pays || finer.edges != mesh.edges ? trimmed : finer;
}

}  // namespace mkvlevy::analysis
