#include "mkvlevy/engines/grid/box/history.hpp"

#include "mkvlevy/engines/grid/box/march.hpp"

namespace mkvlevy::grid::box {
namespace {

/// In two dimensions and in three.
constexpr std::array<Index, 2> kKeptBytes{48 << 20, 256 << 20};

Index bytes_of(const Window& window) {
  return window.law.masses.values.size() * static_cast<Index>(sizeof(double));
}

}  // namespace

void History::add(const Window& window) {
  if (ends.empty()) ends.push_back(window.start);
  ends.push_back(window.end);
  if ((count(ends) - 2) % stride != 0) return;
  bytes += bytes_of(kept.emplace_back(window));
  if (bytes <= kKeptBytes[window.law.box->dim() - 2]) return;
  std::vector<Window> fewer;
  bytes = 0;
  for (Index k = 0; k < count(kept); k += 2)
    bytes += bytes_of(fewer.emplace_back(std::move(kept[k])));
  kept = std::move(fewer);
  stride *= 2;
}

void History::visit(const Model& model, const Vector& times,
                    const std::function<void(Index, const Still&, const Course&)>& use) const {
  if (kept[0].start == kept[0].end) {
    for (Index k = 0; k < times.size(); ++k) use(k, kept[0].law, kept[0].course);
    return;
  }
  March reader(model, settings);
  std::optional<March> scout;
  for (Index k = 0; k < times.size();) {
    const Window* window = &*(
        std::ranges::lower_bound(kept.begin() + 1, kept.end(), times[k], {}, &Window::start) - 1);
    if (times[k] > window->end) {
      if (!scout || scout->time() < window->start) scout.emplace(model, settings).resume(*window);
      const auto stop = [&] { return *std::ranges::upper_bound(checked_times, scout->time()); };
      while (scout->time() < times[k]) scout->advance(stop());
      window = &scout->window();
    }
    reader.resume(*window);
    for (; k < times.size() && times[k] <= window->end; ++k) {
      reader.glide(times[k]);
      use(k, reader.law(), reader.course());
    }
  }
}

double History::cdf_error(double time, Index more) const {
  const Index after =
      std::ranges::lower_bound(checked_times.begin(), checked_times.end() - 1, time) -
      checked_times.begin();
  const Index first = std::max<Index>(after - more - (checked_times[after] == time ? 0 : 1), 0);
  return *std::max_element(cdf_errors.begin() + first,
                           cdf_errors.begin() + std::min(after + more + 1, count(cdf_errors)));
}

}  // namespace mkvlevy::grid::box
