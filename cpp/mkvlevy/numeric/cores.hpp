// How many threads a process may use, and can make.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace mkvlevy {

/// The cores that a control group's quota pays for, rounded up. `root` stands for "/".
std::optional<int> quota_cores(const std::string& root = "");

/// What OMP_NUM_THREADS or the OpenMP runtime was told, and otherwise the cores that the affinity
/// and the quota allow. Never above OMP_THREAD_LIMIT. It holds in a build without OpenMP too.
int default_threads();

/// The processors of OpenMP's places. If there are any, it has pinned the first thread to one
/// place, and threads made since have inherited that.
std::vector<int> bound_processors();

/// `wanted`, or fewer if the system refuses that many threads. OpenMP ends the process when it
/// cannot make one, so they are tried out first.
int obtainable_threads(int wanted);

}  // namespace mkvlevy
