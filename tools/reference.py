"""The API reference: a page for each task, collected from the docstrings."""

import functools
import importlib
import inspect
import re
from typing import Any

_MODULES = "models statistics objectives optimizers validation markov data plots"
# The page in book/api, and its names in order. A module stands for its names that no page lists.
PAGES = {
    "estimating": "estimate posterior minimize simulate stream load",
    "results": "Fit Posterior",
    "spaces": "Log Integer Choice Shares Counts",
    "data": "read_series log_returns ObservedRuns CrossSection Panel Grid Measured "
    "PublishedStatistics design read_runs data",
    "checks": "check_fit compare Comparison check_stationarity check_ergodicity check_calibration "
    "sobol_indices validation",
    "objectives": "GeneralDistance MomentDistance SimulatedMoments MinimumDistance "
    "IndirectInference EmpiricalLikelihood KSDistance empirical_likelihood objectives",
    "statistics": "mean std variance skewness kurtosis statistics markov",
    "optimizers": "RegressionSearch RestartedSimplex optimizers",
    "models": "KirmanMarket ElFarol KirmanAnts GeometricBrownianMotion OrderBookMarket models",
    "plots": "show slider fan plots",
    "extending": "Objective Distance Optimizer Task Ask Told Search Space",
}


@functools.cache
def exported() -> dict[str, Any]:
    """Return every public function and class, under the first address that exports it."""
    found: dict[str, Any] = {}
    for address in ["abmest", *(f"abmest.{name}" for name in _MODULES.split())]:
        module = importlib.import_module(address)
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and not any(thing is other for other in found.values()):
                found[f"{address}.{name}"] = thing
    return found


def addresses(page: str) -> list[str]:
    """Return the addresses of the names on a page."""
    listed = {word for words in PAGES.values() for word in words.split()}
    parts = [(address, *address.split(".")[-2:]) for address in exported()]
    return [
        address
        for word in PAGES[page].split()
        for address, module, name in parts
        if word == name or (word == module and name not in listed)
    ]


def reference(page: str) -> str:
    """Return a table of one-line summaries, and then each name's docstring."""
    rows, entries = ["| Name | What it is or does |", "|---|---|"], []
    for address in addresses(page):
        thing = exported()[address]
        rows.append(f"| {_link(address)} | {summary(address)} |")
        if inspect.isclass(thing):
            entries.append(f".. autoclass:: {address}\n   :members:")
        else:
            entries.append(f".. autofunction:: {address}")
    return "\n\n".join(["\n".join(rows), "```{eval-rst}", *entries, "```"])


def contents() -> str:
    """Return every name by page. Each has an anchor here too, so `api.html#name` finds it."""
    rows = ["| Page | Names |", "|---|---|"]
    for page in PAGES:
        names = (f'<span id="{address}"></span>{_link(address)}' for address in addresses(page))
        rows.append(f"| [](api/{page}.md) | {', '.join(names)} |")
    return "\n".join(rows)


def summary(address: str) -> str:
    """Return the first paragraph of a docstring, as the text of a table's cell."""
    if address == "abmest.optimizers.Search":  # an alias of a type, which can have no docstring
        return "The type of `Optimizer.search`: a generator that yields `Ask` and receives `Told`."
    first = (inspect.getdoc(exported()[address]) or "").split("\n\n")[0]
    return re.sub(r"`+", "`", " ".join(first.split())).replace("|", r"\|")


def _link(address: str) -> str:
    return f"{{py:obj}}`~{address}`"
