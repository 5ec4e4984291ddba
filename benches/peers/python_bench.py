"""The Python package: the volatility filter, a tiny call, and the same model as NumPy functions."""

import warnings

import numpy as np
import pandas as pd

import common
import smc
from common import Figures

PARAMETERS = {"mu": common.MU, "rho": common.RHO, "sigma": common.SIGMA}
FUNCTIONS = smc.Model.from_functions(
    initial=lambda rng, n, p: rng.normal(p["mu"], p["sigma"] / np.sqrt(1 - p["rho"] ** 2), n),
    transition=lambda rng, x, step, p: (
        p["mu"] + p["rho"] * (x - p["mu"]) + p["sigma"] * rng.standard_normal(len(x))
    ),
    log_observation=lambda y, x, step, p: -0.5 * (np.log(2 * np.pi) + x + y * y * np.exp(-x)),
    parameters=PARAMETERS,
)


def main() -> None:
    args = common.parse(__doc__, ["filter"], model=("functions", "registered"))
    returns = common.load_returns(args.data, args.steps)
    frame = pd.DataFrame({"y": returns})
    model = FUNCTIONS if args.model == "functions" else "stochastic-volatility"
    warnings.simplefilter("ignore", smc.SmcWarning)

    def run(seed: int) -> Figures:
        found = smc.filter(
            model, frame, parameters=PARAMETERS, particles=args.particles, seed=seed, threads=1
        )
        return {"log_evidence": found.log_evidence}

    common.report("smc", smc.__version__, args, run, common.timed(run, 0)[1])


if __name__ == "__main__":
    main()
