"""The evidence of a likelihood in NumPy, and the calls that it took, by each sampler's defaults."""

import json
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

import common
from common import Array


@dataclass
class Target:
    """A likelihood under independent normal priors, which counts the points that it is given."""

    function: Callable[[Array], Array]
    size: int
    exact: float
    calls: int = 0

    def __call__(self, points: Array) -> Array:
        self.calls += len(points)
        return self.function(points)


def pima(path: str) -> Target:
    design = common.load_signed_design(path)
    # By Gauss-Hermite quadrature.
    return Target(lambda points: log_ndtr(points @ design.T).sum(axis=1), 5, -273.573148)


def two_modes(_: str) -> Target:
    """Normal modes of sd 0.5 at 3 and -3 in every coordinate, with the weights 0.3 and 0.7."""
    size = 5

    def log_normal(points: Array, centre: float, variance: float) -> Array:
        squares = ((points - centre) ** 2).sum(axis=1) / variance
        return np.asarray(-0.5 * (squares + size * np.log(2 * np.pi * variance)))

    def function(points: Array) -> Array:
        modes = [
            np.log(share) + log_normal(points, at, 0.25) for share, at in [(0.3, 3), (0.7, -3)]
        ]
        return np.asarray(np.logaddexp(*modes))

    exact = log_normal(np.zeros((1, size)), 3, 0.25 + common.PRIOR_SD**2)[0]
    return Target(function, size, float(exact))


def prior(cube: Array) -> Array:
    return np.asarray(common.PRIOR_SD * ndtri(cube))


def by_smc(target: Target, seed: int) -> float:
    import smc

    priors = {f"b{at}": f"normal(0, {common.PRIOR_SD})" for at in range(target.size)}
    return smc.sample(log_likelihood=target, priors=priors, seed=seed, threads=1).log_evidence


def by_particles(target: Target, seed: int) -> float:
    """Waste-free tempering with independent proposals, its best setting on Pima."""
    import particles
    from particles import distributions, smc_samplers

    np.random.seed(seed)
    law = distributions.MvNormal(loc=np.zeros(target.size), scale=common.PRIOR_SD)
    model = smc_samplers.StaticModel(prior=distributions.StructDist({"beta": law}))
    model.loglik = lambda theta, t=None: target(theta["beta"])
    move = smc_samplers.MCMCSequenceWF(mcmc=smc_samplers.ArrayIndependentMetropolis(), len_chain=10)
    tempering = smc_samplers.AdaptiveTempering(model, wastefree=True, len_chain=10, move=move)
    run = particles.SMC(fk=tempering, N=500, collect="off")
    run.run()
    return float(run.logLt)


def by_nautilus(target: Target, seed: int) -> float:
    import nautilus

    sampler = nautilus.Sampler(prior, target, n_dim=target.size, vectorized=True, seed=seed)
    sampler.run(discard_exploration=True)
    return float(sampler.log_z)


def by_dynesty(target: Target, seed: int) -> float:
    import dynesty

    rng = np.random.default_rng(seed)
    sampler = dynesty.NestedSampler(lambda x: target(x[None])[0], prior, target.size, rstate=rng)
    sampler.run_nested(print_progress=False)
    return float(sampler.results.logz[-1])


SAMPLERS = {
    "smc": by_smc,
    "particles": by_particles,
    "nautilus": by_nautilus,
    "dynesty": by_dynesty,
}
TARGETS = {"pima": pima, "two-modes": two_modes}


def main() -> None:
    args = common.parse(__doc__, ["tempering"], sampler=tuple(SAMPLERS), target=tuple(TARGETS))
    target = TARGETS[args.target](args.data)
    seeds = range(args.seed, args.seed + args.repeats)
    errors = np.array([SAMPLERS[args.sampler](target, seed) for seed in seeds]) - target.exact
    print(json.dumps({"squared_error": np.mean(errors**2), "calls": target.calls / args.repeats}))


if __name__ == "__main__":
    main()
