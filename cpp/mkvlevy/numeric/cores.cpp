#include "mkvlevy/numeric/cores.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <mutex>
#include <system_error>
#include <thread>

#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef __linux__
#include <sched.h>
#endif

namespace mkvlevy {
namespace {

/// After a refusal only this share of the threads that could be made are used, as each also needs
/// memory to work in.
constexpr int kScarceThreadsDivisor = 8;

std::optional<int> positive_setting(const char* name) {
  const char* text = std::getenv(name);
  const long value = text != nullptr ? std::strtol(text, nullptr, 10) : 0;
  return value > 0 ? std::optional(static_cast<int>(std::min(value, 1L << 20))) : std::nullopt;
}

int allowed_processors() {
#ifdef _OPENMP
  return omp_get_num_procs();
#else
#ifdef __linux__
  if (cpu_set_t set; sched_getaffinity(0, sizeof set, &set) == 0) return CPU_COUNT(&set);
#endif
  return std::max(static_cast<int>(std::thread::hardware_concurrency()), 1);
#endif
}

/// Version 2 has the quota and the period in one file, and version 1 in two.
std::optional<int> quota_in(const std::string& folder) {
  double quota = 0;
  double period = 0;
  if (!(std::ifstream(folder + "/cpu.max") >> quota >> period)) {
    std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(folder + "/cpu.cfs_period_us") >> period;
  }
  if (!(quota > 0 && period > 0)) return std::nullopt;
  return static_cast<int>(std::ceil(quota / period));
}

}  // namespace

std::optional<int> quota_cores(const std::string& root) {
  std::optional<int> least;
  std::ifstream groups(root + "/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const std::size_t first = line.find(':');
    const std::size_t second = line.find(':', first + 1);
    if (second == std::string::npos) continue;
    const std::string controllers = line.substr(first + 1, second - first - 1);
    if (!controllers.empty() && ("," + controllers + ",").find(",cpu,") == std::string::npos)
      continue;
    const std::string mount =
        root + (controllers.empty() ? "/sys/fs/cgroup" : "/sys/fs/cgroup/cpu");
    // A quota on any ancestor binds too.
    for (std::string path = line.substr(second + 1);; path.resize(path.rfind('/'))) {
      if (const auto own = quota_in(mount + path)) least = std::min(least.value_or(*own), *own);
      if (path.find('/') == std::string::npos) break;
    }
  }
  return least;
}

int default_threads() {
  static const int processors = allowed_processors();
  static const int cores = std::min(processors, quota_cores().value_or(processors));
  static const std::optional<int> asked = positive_setting("OMP_NUM_THREADS");
#ifdef _OPENMP
  const int set = omp_get_max_threads();
  return std::min(asked || set != processors ? set : cores, omp_get_thread_limit());
#else
  const int threads = asked.value_or(cores);
  return std::min(threads, positive_setting("OMP_THREAD_LIMIT").value_or(threads));
#endif
}

std::vector<int> bound_processors() {
  std::vector<int> all;
#ifdef _OPENMP
  for (int place = 0; place < omp_get_num_places(); ++place) {
    std::vector<int> own(omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, own.data());
    all.insert(all.end(), own.begin(), own.end());
  }
#endif
  return all;
}

int obtainable_threads(int wanted) {
  std::mutex gate;
  std::vector<std::thread> trials;
  trials.reserve(wanted);
  std::unique_lock closed(gate);
  bool refused = false;
  try {
    while (std::ssize(trials) + 1 < wanted)
      trials.emplace_back([&gate] { const std::scoped_lock pass(gate); });
  } catch (const std::exception&) {
    refused = true;
  }
  closed.unlock();
  for (std::thread& trial : trials) trial.join();
  return refused ? 1 + static_cast<int>(trials.size()) / kScarceThreadsDivisor : wanted;
}

}  // namespace mkvlevy
