"""What the unit tests, the docstrings' examples and the notebooks' tests have in common."""

import os
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest

from tools import execution, notebooks

matplotlib.use("agg")
NOTEBOOK_SECONDS = 3600


def pytest_configure(config):
    """Prepare the environment that nbmake's kernels inherit."""
    if config.option.nbmake:
        import matplotlib.font_manager  # noqa: F401 (A kernel slow to build this cache would warn.)

        os.environ.update(notebooks.environment(int(os.environ.get("BOOK_SEEDS") or 0)))
        os.environ.pop("MPLBACKEND", None)  # The kernel chooses its own.


def pytest_collection_modifyitems(items):
    for item in items:
        if getattr(item, "nbmake", False):
            item.add_marker(pytest.mark.timeout(NOTEBOOK_SECONDS))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In a strict run, fail a notebook that printed a warning, which nbmake would let pass."""
    report = yield
    has_outputs = getattr(item, "nbmake", False) and item.config.option.overwrite
    if has_outputs and call.when == "call" and report.passed and execution.is_strict():
        found = execution.problems_in(notebooks.read(item.path))
        if found:
            report.outcome, report.longrepr = "failed", "\n".join(map(str, found))
    return report


@pytest.fixture(autouse=True, scope="session")
def _usual_imports(doctest_namespace):
    doctest_namespace.update(np=np, pd=pd)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
