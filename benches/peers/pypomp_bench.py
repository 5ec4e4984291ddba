"""pypomp's own models of cholera in Dacca and measles in London, on one core."""

import os
from typing import Any

import numpy as np

import common
from common import Figures


def london() -> Any:  # noqa: ANN401 (pypomp is not installed for the checks)
    import pypomp

    measles = pypomp.models.UKMeasles
    fitted = {**measles.AK_mles()["London"].to_dict(), "mu": 0.02, "alpha": 0.976}
    return measles.pomp("London", pypomp.PompParameters(fitted), model="001", clean=True)


def use_one_core() -> None:
    """Call this before importing JAX, which then sizes its pool of threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"


def main() -> None:
    args = common.parse(__doc__, ["pypomp-dacca", "pypomp-measles"])
    use_one_core()
    import jax
    import pypomp

    model = pypomp.models.dacca() if args.workload == "pypomp-dacca" else london()

    def run(seed: int) -> Figures:
        model.pfilter(J=args.particles, key=jax.random.key(seed))
        return {"log_evidence": np.asarray(model.results()["logLik"]).item()}

    # Each number of particles is compiled anew, so the first call is a whole run.
    _, compile_seconds, _ = common.timed(run, 0)
    common.report("pypomp", pypomp.__version__, args, run, compile_seconds, steps=len(model.ys))


if __name__ == "__main__":
    main()
