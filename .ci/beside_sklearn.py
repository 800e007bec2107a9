"""The wheel and scikit-learn each carry an OpenMP runtime. This imports the two in the order of its
arguments, and has both use two threads in turn."""

import importlib
import sys

import numpy as np
import threadpoolctl

for name in sys.argv[1:]:
    importlib.import_module(name)
mk, cluster = sys.modules["mkvlevy"], sys.modules["sklearn.cluster"]

model = mk.Model(drift=mk.E(mk.X) - mk.X**3, sigma=0.7)
alone = mk.simulate(model, 1, particles=100_000, steps=20, rng=0, threads=1).x
with threadpoolctl.threadpool_limits(2, "openmp"):
    for _ in range(2):
        cluster.KMeans(2, random_state=0).fit(alone.reshape(-1, 1))
        again = mk.simulate(model, 1, particles=100_000, steps=20, rng=0).x
        assert np.array_equal(again, alone)
runtimes = [
    own["filepath"] for own in threadpoolctl.threadpool_info() if own["user_api"] == "openmp"
]
assert any("mkvlevy.libs" in path for path in runtimes), runtimes
