"""How often the 95% intervals hold for three of Mesa's own examples, which have no likelihood.

Each fit has a truth of its own, drawn from the whole space, and 300 runs. Schelling's model gives
one map, and the others give their tables of agents. It needs the `mesa` extra.
"""

import sys
import time
import warnings

import mesa
import numpy as np
import pandas as pd
from _tables import in_parallel, write_table
from mesa.examples import EpsteinCivilViolence, Schelling, VirusOnNetwork

import abmest

BUDGET, TRUTHS = 300, 12


def schelling(rng, n_steps, **params):
    model, cells = Schelling(14, 14, **params, seed=int(rng.integers(2**31))), np.zeros((14, 14))
    for _ in range(6):
        model.step()
    for agent in model.agents:
        cells[agent.cell.coordinate] = 1 + agent.type
    return cells


def states(model, n_steps):
    collector = mesa.DataCollector(agent_reporters={"state": lambda x: x.state.name})
    for _ in range(n_steps):
        model.step()
        collector.collect(model)
    return collector.get_agent_vars_dataframe()


def virus(rng, n_steps, **params):
    fixed = {"num_nodes": 50, "avg_node_degree": 4, "initial_outbreak_size": 8}
    return states(VirusOnNetwork(**fixed, **params, seed=int(rng.integers(2**31))), n_steps)


def unrest(rng, n_steps, **params):
    fixed = {"citizen_density": 1, "cop_density": 0, "citizen_vision": 1}
    model = EpsteinCivilViolence(8, 8, **fixed, **params, seed=int(rng.integers(2**31)))
    return states(model, n_steps)


CHANCES = ("virus_spread_chance", "virus_check_frequency", "gain_resistance_chance")
TOWN = {"homophily": (0.1, 0.8), "density": (0.5, 0.95), "minority_pc": (0.1, 0.5)}
MODELS = {
    "Schelling": (schelling, 1, abmest.Grid, TOWN),
    "virus on a network": (virus, 12, abmest.Panel, dict.fromkeys(CHANCES, (0.1, 0.7))),
    "civil violence": (unrest, 3, abmest.Panel, {"legitimacy": (0.1, 0.85)}),
}


def row_of(name):
    (model, n_steps, observed, space), start = MODELS[name], time.process_time()
    covers, widths, blamed = [], [], 0
    for index in range(TRUTHS):
        rng = np.random.default_rng([7, index])
        truth = {parameter: rng.uniform(*ends) for parameter, ends in space.items()}
        settings = {"max_simulations": BUDGET, "seed": index, "workers": 1, "progress": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = abmest.estimate(model, observed(model(rng, n_steps, **truth)), space, **settings)
            lower, upper = fit.confint().T.to_numpy()
        covers += [*pd.Series(truth).between(lower, upper)]
        widths += [*(upper - lower) / np.ptp([*space.values()], axis=1)]
        blamed += any("misspecified" in warning for warning in fit.warnings)
    row = {"model": name, "fits": TRUTHS, "intervals": len(covers), "covered": sum(covers)}
    row |= {"width_over_range": round(np.median(widths), 2), "misspecified": blamed}
    print(row, file=sys.stderr, flush=True)
    return row, time.process_time() - start


if __name__ == "__main__":
    write_table("agents_coverage", *in_parallel(row_of, MODELS))
