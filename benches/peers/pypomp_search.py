"""pypomp's IF2 on cholera in Dacca, on one core, with the settings of its own tutorial."""

import json
from typing import Any

import numpy as np

import common
from common import Figures
from pypomp_bench import use_one_core

# pypomp's names for the parameters of examples/models/dacca.smc.
NAMES = {
    "gamma": "gamma",
    "eps": "epsilon",
    "m": "m",
    "b_trend": "beta_trend",
    "sigma": "sigma",
    "tau": "tau",
    **{f"b[{k}]": f"bs{k}" for k in range(1, 7)},
    **{f"w[{k}]": f"omegas{k}" for k in range(1, 7)},
    **{f"start[{k}]": f"{name}_0" for k, name in enumerate(["S", "I", "R1", "R2", "R3"], 1)},
}
# The iterations in one call, after which a search is evaluated.
ROUND = 10


def walk(names: list[str], heat: float) -> Any:  # noqa: ANN401 (pypomp is not installed for the checks)
    import pypomp

    initial = [name for name in NAMES.values() if name.endswith("_0")]
    sds = {name: heat * (0.16 if name in initial else 0.02) for name in NAMES.values()}
    return pypomp.RWSigma({name: sds.get(name, 0.0) for name in names}, initial).geometric_cooling(
        0.5
    )


def main() -> None:
    workloads = ["pypomp-iteration", "pypomp-search"]
    args = common.parse(__doc__, workloads, start="", goal=-3760)
    use_one_core()
    import jax
    import pypomp
    from pypomp.models.dacca import theta

    model = pypomp.models.dacca()
    names = list(model.canonical_param_names)

    def iterate(seed: int, heat: float = 1.0) -> Figures:
        model.mif(J=args.particles, M=ROUND, rw_sd=walk(names, heat), key=jax.random.key(seed))
        return {"last": float(model.traces()["logLik"].iloc[-1])}

    _, compile_seconds, _ = common.timed(iterate, 0)
    if args.workload == "pypomp-iteration":
        seconds = min(common.timed(iterate, 1 + seed)[1] for seed in range(args.repeats)) / ROUND
        print(json.dumps({"seconds": seconds, "compile_seconds": compile_seconds}))
        return

    pairs = (pair.split("=") for pair in args.start.split(","))
    model.theta = pypomp.PompParameters({**theta, **{NAMES[k]: float(v) for k, v in pairs}})
    seconds, height = 0.0, -np.inf
    for done in range(0, args.steps, ROUND):
        seconds += common.timed(iterate, args.seed + done, 0.5 ** (done / 50))[1]
        # Neither this evaluation nor the compilation counts.
        model.pfilter(J=args.particles, key=jax.random.key(done))
        height = np.asarray(model.results()["logLik"]).item()
        if height >= args.goal:
            break
    print(json.dumps({"seconds": seconds, "log_evidence": height, "iterations": done + ROUND}))


if __name__ == "__main__":
    main()
