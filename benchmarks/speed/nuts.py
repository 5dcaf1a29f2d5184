"""NumPyro's NUTS on the marginal three-class mixture, as a peer in `speed/sampler.py`.

    python -m benchmarks.speed.nuts study.npz

The file holds standardised tests and a start. One run is timed with its compilation, and a second
without it. Both are saved beside the file. The priors are plain ones, and the classes are put in
order afterwards.
"""

import os
import sys
import time

if hasattr(os, "sched_setaffinity"):  # JAX would use every core
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

N_CHAINS, N_WARMUP, N_DRAWS = 4, 500, 1000


def mixture(x):
    shares = numpyro.sample("shares", dist.Dirichlet(np.ones(3)))
    means = numpyro.sample("means", dist.Normal(np.zeros((3, 2)), 2))
    sds = numpyro.sample("sds", dist.LogNormal(np.full((3, 2), -0.5), 0.7))
    correlations = numpyro.sample("correlations", dist.Uniform(-np.ones(3), 1))
    z = (x[:, None] - means) / sds
    left = 1 - correlations**2
    distances = ((z**2).sum(axis=2) - 2 * correlations * z.prod(axis=2)) / left
    log_joint = jax.numpy.log(shares / sds.prod(axis=1) / left**0.5) - distances / 2
    numpyro.factor("results", jax.nn.logsumexp(log_joint, axis=1).sum())


if __name__ == "__main__":
    start = dict(np.load(sys.argv[1]))
    x, kernel = start.pop("x"), NUTS(mixture, init_strategy=init_to_value(values=start))
    sizes = {"num_warmup": N_WARMUP, "num_samples": N_DRAWS, "num_chains": N_CHAINS}
    sampler = MCMC(kernel, chain_method="sequential", progress_bar=False, **sizes)

    @jax.jit
    def run(key):
        sampler.run(key, x)
        return sampler.get_samples(group_by_chain=True)

    seconds = []
    for _ in range(2):
        began = time.process_time()
        draws = jax.block_until_ready(run(jax.random.PRNGKey(0)))
        seconds.append(time.process_time() - began)
    np.savez(sys.argv[1] + ".out", seconds=seconds, means=draws["means"], sds=draws["sds"])
