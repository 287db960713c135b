"""The posteriors of sbi and pyABC at 1,000 runs, on the yardsticks that judge ours.

The score is the Wasserstein distance from the exact posterior in the suite "exact", where the peers
are given our default statistics, and the C2ST in the suite "sbibm". Each peer is installed in an
environment of its own under the temporary directory, unless `SBI_PYTHON` or `PYABC_PYTHON` names
an interpreter that has it.

A row's `score` is the mean over its first `datasets` data sets, and `seconds` is the median CPU
time without simulations and imports. pyABC is stopped at 1,000 runs, and its `runs` are those up to
its last complete population. An interrupted run of this script carries on where it stopped.
"""

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import _exact
import _sbibm
import numpy as np
import pandas as pd
from _exact_posteriors import MODELS, WITH_PEERS
from _tables import write_table
from scipy import stats

from abmest import ObservedRuns
from abmest.objectives import GeneralDistance

BUDGET = 1000
FOLDER = Path(tempfile.gettempdir()) / "abmest-peers"
PINS = {"sbi": ["sbi==0.28.0", "torch==2.13.0"], "pyabc": ["pyabc==0.13.0"]}
METHODS = {  # the peer, its options, and the number of data sets in each suite
    "sbi, one round": ("sbi", {"rounds": 1}, {"exact": 3, "sbibm": 5}),
    "sbi, four rounds": ("sbi", {"rounds": 4}, {"exact": 1, "sbibm": 1}),
    "pyABC": ("pyabc", {}, {"exact": 3, "sbibm": 5}),
}


def exact(name, index, rng):
    """The problem, a point's statistics, and the score of some draws."""
    case = MODELS[name]
    distance = GeneralDistance().bind(ObservedRuns(case.data(index)[None]))

    def simulate(point):
        return distance.reduce(case.model(rng, case.n_steps, **case.from_cube(point))[None])[0]

    problem = {"target": distance.target.tolist(), "size": len(case.parameters), "bounded": True}
    reference = _exact.reference(case, index)["draws"]
    return problem, simulate, functools.partial(_exact.wasserstein, reference)


def sbibm(name, index, rng):
    """The same for a public task. A lognormal parameter is given to the peers in logarithms."""
    task, number = _sbibm.TASKS[name], _sbibm.OBSERVATIONS[index]
    (kind,) = {prior.dist.name for prior in task.priors}
    shares = [0, 1] if kind == "uniform" else stats.norm.cdf([0, 1])
    zero, one = np.transpose([prior.ppf(shares) for prior in task.priors])

    def theta(points):
        return zero * (one / zero) ** points if kind == "lognorm" else zero + (one - zero) * points

    def score(draws):
        return _sbibm.c2st(_sbibm.reference_draws(name, number), theta(draws))

    target = _sbibm.observation(name, number).tolist()
    problem = {"target": target, "size": len(zero), "bounded": kind == "uniform"}
    return problem, lambda point: task.simulate(rng, theta(point)), score


@functools.cache
def started(peer):
    """The peer's process, which ends when this one closes its pipe."""
    python = os.environ.get(f"{peer.upper()}_PYTHON")
    if not python:
        python = FOLDER / peer / ("Scripts" if os.name == "nt" else "bin") / "python"
        subprocess.run([sys.executable, "-m", "venv", FOLDER / peer], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PINS[peer]], check=True)
    command = [os.path.abspath(python), Path(__file__).resolve().with_name("_peers.py"), peer]
    quiet = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ABC_LOG_LEVEL": "WARNING"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=FOLDER, env=os.environ | quiet, **pipes)


def tell(peer, message):
    print(json.dumps(message), file=started(peer).stdin, flush=True)
    if not (line := started(peer).stdout.readline()):
        raise RuntimeError(f"{peer} stopped, with the error above")
    return json.loads(line)


def solved_by(peer, problem, simulate):
    answer = tell(peer, problem)
    while "points" in answer:
        x = np.array([simulate(point) for point in np.array(answer["points"])], dtype=float)
        # A statistic that is not finite counts as far from the data.
        answer = tell(peer, np.nan_to_num(x, nan=1e30).clip(-1e30, 1e30).tolist())
    return answer


def piece(suite, name, method, index):
    """One method's draws, score and cost on one data set."""
    path = FOLDER / "pieces" / f"{suite} {name} {method} {index}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        start, seed = time.process_time(), zlib.crc32(path.stem.encode())
        problem, simulate, score = suite_of[suite](name, index, np.random.default_rng(seed))
        peer, options, _ = METHODS[method]
        sizes = {"budget": BUDGET, "n_draws": _sbibm.N_DRAWS, "seed": seed}
        answer = solved_by(peer, problem | options | sizes, simulate)
        answer["score"] = score(np.array(answer["draws"]))
        answer["cpu"] = answer["seconds"] + time.process_time() - start
        path.with_suffix(".part").write_text(json.dumps(answer))
        path.with_suffix(".part").replace(path)
        print(f"{path.stem}: {answer['score']:.3f}", flush=True)
    return {"suite": suite, "model": name, "method": method} | json.loads(path.read_text())


suite_of = {"exact": exact, "sbibm": sbibm}


def main():
    pieces = pd.DataFrame(
        piece(suite, name, method, index)
        for suite, names in {"exact": WITH_PEERS, "sbibm": _sbibm.TASKS}.items()
        for name in names
        for method, (_, _, counts) in METHODS.items()
        for index in range(counts[suite])
    )
    table = pieces.groupby(["suite", "model", "method"], sort=False, as_index=False).agg(
        runs=("runs", lambda runs: round(runs.mean())),
        datasets=("score", "size"),
        score=("score", "mean"),
        score_se=("score", "sem"),
        seconds=("seconds", "median"),
        version=("version", "first"),
    )
    write_table("posterior_peers", table.round(3), pieces["cpu"].sum())
    draws = pd.DataFrame(
        {"method": method}
        | {name: f"{x:.4g}" for name, x in MODELS["brock_hommes"].from_cube(point).items()}
        for method in ("sbi, one round", "sbi, four rounds")
        for point in piece("exact", "brock_hommes", method, 0)["draws"][:500]
    )
    write_table("posterior_neural_draws", draws, pieces["cpu"].sum())
    shutil.rmtree(FOLDER / "pieces")  # so that the next run measures afresh


if __name__ == "__main__":
    main()
