"""The book's page on the default estimator agrees with the code."""

import ast
import importlib
import re
from pathlib import Path

import numpy as np

from abmest.data import read_result

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "book/default-estimator.md").read_text(encoding="utf-8")
UNLISTED = {"T", "SAME", "CREDIBLE"}  # A type, a guard against rounding, and a text.
UNLISTED |= {
    "MIXTURES",
    "RUNS_A_COMPONENT",
    "MAX_COORDINATES",
    "SCORED",
    "MIXTURE_PENALTY",
}  # posterior's


def test_the_table_has_every_constant_with_its_value():
    listed = {}
    for file, name, values in re.findall(r"(?m)^\| ?`?(\w*)`? \| `([A-Z_]+)` \| (.*?) \|", PAGE):
        own = listed.setdefault(file, {}) if file else [*listed.values()][-1]
        own[name] = [float(value) for value in values.split(",")]
    assert len(listed) >= 11
    for file, constants in listed.items():
        module = importlib.import_module(f"abmest.likelihood.{file}")
        tree = ast.parse(Path(module.__file__).read_text(encoding="utf-8"))
        names = {ast.unparse(x.targets[0]) for x in tree.body if isinstance(x, ast.Assign)}
        assert {x for x in names if x.isupper() and x[0] != "_"} - UNLISTED == set(constants)
        for name, values in constants.items():
            value = getattr(module, name)
            assert values == np.ravel([*value.values()] if type(value) is dict else value).tolist()


def test_each_file_that_it_names_is_there():
    files = re.findall(r"`(\w+\.py|least_squares/)`", PAGE)
    assert len(files) > 10 and all((ROOT / "abmest/likelihood" / file).exists() for file in files)


def test_the_counts_of_intervals_are_those_of_their_table():
    table = read_result("default_truths").set_index("model")
    columns = ["covered", "intervals", "covered_near_bound", "near_bound", "misspecified", "fits"]
    counts = [*table[columns].sum(), table.loc["El Farol", "misspecified"]]
    text = PAGE.split("intervals held the truth")[1].split("##")[0]
    assert list(map(int, re.findall(r"\d+", text))) == counts
