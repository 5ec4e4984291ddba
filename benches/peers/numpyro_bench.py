"""NumPyro's NUTS on the non-centred volatility model, with our priors, on one core."""

import json

import common
from common import Array
from pypomp_bench import use_one_core


def main() -> None:
    args = common.parse(__doc__, ["fit"])
    use_one_core()
    import jax
    import numpyro
    from numpyro import distributions as laws
    from numpyro.diagnostics import effective_sample_size

    returns = common.load_returns(args.data, args.steps)

    def model() -> None:
        mu = numpyro.sample("mu", laws.Normal(0, 5))
        rho = numpyro.sample("rho", laws.Uniform(-1, 1))
        sigma = numpyro.sample("sigma", laws.HalfNormal(1))
        shocks = numpyro.sample("shocks", laws.Normal().expand([len(returns)]))
        shocks = shocks.at[0].divide((1 - rho**2) ** 0.5)

        def step(before: Array, shock: Array) -> tuple[Array, Array]:
            return (rho * before + shock,) * 2

        walk = jax.lax.scan(step, 0.0, shocks)[1]
        numpyro.sample("y", laws.Normal(0, jax.numpy.exp((mu + sigma * walk) / 2)), obs=returns)

    sampler = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model),
        num_warmup=1000,
        num_samples=1000,
        num_chains=4,
        chain_method="sequential",
        progress_bar=False,
    )

    def run() -> dict[str, Array]:
        sampler.run(jax.random.key(args.seed))
        return dict(jax.block_until_ready(sampler.get_samples(group_by_chain=True)))

    # Its users wait for the compilation too, so that counts.
    draws, seconds, _ = common.timed(run)
    sizes = [float(effective_sample_size(draws[name])) for name in ("mu", "rho", "sigma")]
    print(
        json.dumps({"seconds": seconds, "ess": min(sizes), "sigma": float(draws["sigma"].mean())})
    )


if __name__ == "__main__":
    main()
