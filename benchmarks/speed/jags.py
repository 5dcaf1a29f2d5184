"""Run JAGS from a script file, as a peer in the benchmarks. It is Debian's package `jags`."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np


def installed():
    if not shutil.which("jags"):
        print("Skipping JAGS: it is not installed.")
    return bool(shutil.which("jags"))


def dump(values):
    """Write arrays as R's `dump` does."""
    lines = []
    for name, value in values.items():
        value = np.asarray(value, dtype=float)
        text = f"c({', '.join(map(repr, value.ravel(order='F').tolist()))})"
        if value.ndim > 1:
            text = f"structure({text}, .Dim = c({', '.join(map(str, value.shape))}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def run(code, data, start, monitored, n_warmup, n_draws, n_chains=2):
    """Return draws (draws, chains, quantities), and the seconds with the warm-up counted."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(code)
        (folder / "data.R").write_text(dump(data))
        script = ['model in "model.bug"', 'data in "data.R"', f"compile, nchains({n_chains})"]
        for chain in range(1, n_chains + 1):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
            (folder / f"start{chain}.R").write_text(dump(start) + seed)
            script.append(f'parameters in "start{chain}.R", chain({chain})')
        script += ["initialize", f"update {n_warmup}", *(f"monitor {each}" for each in monitored)]
        (folder / "script").write_text(
            "\n".join([*script, f"update {n_draws}", "coda *", "exit", ""])
        )
        began = time.perf_counter()
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        files = (folder / f"CODAchain{chain}.txt" for chain in range(1, n_chains + 1))
        chains = [np.loadtxt(file)[:, 1].reshape(-1, n_draws).T for file in files]
    return np.stack(chains, axis=1), seconds


def least_effective(draws):
    """Return ArviZ's smallest bulk effective size among (draws, chains, quantities)."""
    import arviz

    return min(float(arviz.ess(quantity)) for quantity in draws.T)
