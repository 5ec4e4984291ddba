"""Benchmarks of the `particles` package."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from importlib.metadata import version

import numpy as np
import particles
from numpy.typing import NDArray
from particles import distributions, mcmc, resampling, smc_samplers, state_space_models
from scipy.special import log_ndtr

import common
from common import Array, Figures

# What to time, and the settings to report beside its figures.
Workload = tuple[Callable[[], Figures], Mapping[str, object]]


def bootstrap_filter(args: Namespace) -> Workload:
    y = common.load_returns(args.data, args.steps)
    model = state_space_models.StochVol(mu=common.MU, rho=common.RHO, sigma=common.SIGMA)
    target = state_space_models.Bootstrap(ssm=model, data=y)

    def run() -> Figures:
        smc = particles.SMC(
            fk=target,
            N=args.particles,
            qmc=args.workload == "sqmc",
            resampling="systematic",
            ESSrmin=0.5,
            collect="off",
        )
        smc.run()
        return {"log_evidence": smc.logLt}

    return run, {"steps": len(y)}


def resample(args: Namespace) -> Workload:
    weights = common.resampling_weights(args)

    def run() -> Figures:
        resampling.resampling(args.scheme, weights)
        return {}

    return run, {"scheme": args.scheme}


def tempering(args: Namespace) -> Workload:
    """Standard: N chains of `moves` steps. Waste-free: N / (moves + 1) chains, all states kept."""
    design = common.load_signed_design(args.data)
    dim = design.shape[1]

    class Probit(smc_samplers.StaticModel):
        def loglik(self, theta: NDArray[np.void], t: int | None = None) -> Array:
            beta = np.asarray(theta["beta"], dtype=np.float64)
            return np.asarray(log_ndtr(beta @ design.T).sum(axis=1))

    normal = distributions.MvNormal(loc=np.zeros(dim), cov=common.PRIOR_SD**2 * np.eye(dim))
    model = Probit(prior=distributions.StructDist({"beta": normal}))
    waste_free = args.variant == "waste-free"
    length = args.moves + 1
    chains = args.particles // length if waste_free else args.particles
    sequence = smc_samplers.MCMCSequenceWF if waste_free else smc_samplers.AdaptiveMCMCSequence
    kernel = {
        "independent": smc_samplers.ArrayIndependentMetropolis,
        "random-walk": smc_samplers.ArrayRandomWalk,
    }[args.kernel]

    def run() -> Figures:
        target = smc_samplers.AdaptiveTempering(
            model,
            wastefree=waste_free,
            len_chain=length,
            move=sequence(mcmc=kernel(), len_chain=length),
            ESSrmin=0.5,
        )
        smc = particles.SMC(fk=target, N=chains, collect="off")
        smc.run()
        return {"log_evidence": smc.logLt, "steps": smc.t}

    return run, {"variant": args.variant, "kernel": args.kernel, "moves": args.moves}


def pmmh(args: Namespace) -> Workload:
    """A proposal outside the prior support skips its filter, so filter runs are counted."""
    y = common.load_returns(args.data, args.steps)
    prior = distributions.StructDist(
        {
            "mu": distributions.Normal(scale=2.0),
            "rho": distributions.Uniform(a=-1.0, b=1.0),
            "sigma": distributions.Gamma(a=2.0, b=2.0),
        }
    )
    filters = 0

    class CountedModel(state_space_models.StochVol):
        def __init__(self, **parameters: float) -> None:
            nonlocal filters
            filters += 1
            super().__init__(**parameters)

    def run() -> Figures:
        nonlocal filters
        filters = 0
        start = np.array([(common.MU, common.RHO, common.SIGMA)], dtype=prior.dtype)
        chain = mcmc.PMMH(
            ssm_cls=CountedModel,
            prior=prior,
            data=y,
            Nx=args.particles,
            niter=args.iterations,
            theta0=start,
            adaptive=False,
            rw_cov=np.diag([0.1, 0.005, 0.01]) ** 2,
        )
        chain.run()
        return {"acceptance_rate": chain.acc_rate, "filter_runs": filters}

    return run, {"steps": len(y), "iterations": args.iterations}


def main() -> None:
    workloads = {
        "filter": bootstrap_filter,
        "sqmc": bootstrap_filter,
        "resample": resample,
        "tempering": tempering,
        "pmmh": pmmh,
    }
    args = common.parse(
        __doc__,
        workloads,
        scheme=common.SCHEMES,
        variant=("waste-free", "standard"),
        kernel=("independent", "random-walk"),
        moves=9,
        iterations=50,
    )
    run, settings = workloads[args.workload](args)

    def seeded(seed: int) -> Figures:
        np.random.seed(seed)
        return run()

    # The resampling loop is the only just-in-time compiled code these workloads reach.
    _, compile_seconds, _ = common.timed(resampling.systematic, np.full(4, 0.25))
    common.report("particles", version("particles"), args, seeded, compile_seconds, **settings)


if __name__ == "__main__":
    main()
