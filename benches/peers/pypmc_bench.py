"""Rao-Blackwellised Gaussian-mixture PMC with `pypmc` on a bimodal target in 10 dimensions."""

from importlib.metadata import version
from types import ModuleType

import numpy as np
from pypmc.density.mixture import MixtureDensity, create_gaussian_mixture
from pypmc.mix_adapt.pmc import gaussian_pmc
from pypmc.sampler.importance_sampling import ImportanceSampler
from pypmc.tools.convergence import perp

import common
from common import Array, Figures

DIM, COMPONENTS = 10, 3


def main() -> None:
    args = common.parse(__doc__, ["pmc"], weighting=("sampler", "batch"))
    mode = np.full(DIM, 2.0)
    target = create_gaussian_mixture([-mode, mode], [np.eye(DIM)] * 2)

    def draw(proposal: MixtureDensity, rng: ModuleType) -> tuple[Array, Array]:
        """`sampler` is the package's point-by-point driver; `batch` weighs all points at once."""
        if args.weighting == "sampler":
            sampler = ImportanceSampler(target.evaluate, proposal, rng=rng)
            sampler.run(args.particles)
            return sampler.samples[-1], sampler.weights[-1][:, 0]
        points = proposal.propose(args.particles, rng, shuffle=False)
        return points, np.exp(target.multi_evaluate(points) - proposal.multi_evaluate(points))

    def run(seed: int) -> Figures:
        np.random.seed(seed)
        rng = np.random.mtrand
        means = rng.normal(scale=0.1, size=(COMPONENTS, DIM))
        proposal = create_gaussian_mixture(means, [5.0 * np.eye(DIM)] * COMPONENTS)
        for _ in range(args.steps):
            points, weights = draw(proposal, rng)
            proposal = gaussian_pmc(points, proposal, weights, rb=True, copy=False)
        return {"log_evidence": np.log(weights.mean()), "perplexity": perp(weights)}

    common.report("pypmc", version("pypmc"), args, run, 0.0, weighting=args.weighting)


if __name__ == "__main__":
    main()
