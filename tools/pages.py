"""The list of the book's pages, and those that are collected from the long runs' tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from abmest.data import read_result
from tools import provenance, replicate
from tools.notebooks import ROOT

_TITLES = {
    "agents": "Panels and maps",
    "bayesian_optimization": "Bayesian optimisation",
    "default": "The default estimator",
    "el_farol": "El Farol",
    "kirman": "Kirman's market",
    "likelihood": "Empirical likelihood",
    "run_table": "A table of runs",
    "read_series": "Reading a file",
}


def contents(root: Path = ROOT) -> dict[str, list[str]]:
    """Return the pages of each part of the book, in order. The front page's part has no name."""
    toc = yaml.safe_load((root / "_toc.yml").read_text(encoding="utf-8"))
    return {"": [toc["root"]]} | {
        part["caption"]: [
            entry["file"]
            for page in part["chapters"]
            for entry in [page, *page.get("sections", [])]
        ]
        for part in toc["parts"]
    }


def speeds(root: Path) -> str:
    """Return each table whose name begins with ``speed_``, under the script that wrote it."""
    parts = []
    for script in replicate.scripts(root):
        tables = {name: table for name, table in script.tables.items() if name.startswith("speed_")}
        if tables:
            parts += [f"## {_title(script.name)}", script.summary]
            for name, table in tables.items():
                if len(tables) > 1:
                    parts.append(f"### {_title(name)}")
                parts.append(_markdown(table))
            machines = "; ".join(sorted({table.attrs["machine"] for table in tables.values()}))
            parts.append(f"Measured by `python benchmarks/{script.name}.py` on {machines}.")
            parts[-1] += f" {provenance.origins(tables)}"
    return "\n\n".join(parts)


def scripts(root: Path) -> str:
    """Return what each long run measures, how long it takes, and which commit made its tables."""
    every = replicate.scripts(root)
    index = pd.DataFrame(
        {
            "Name": [f"[{script.name}](#{script.name})" for script in every],
            "CPU time": [replicate.duration(script.cpu_seconds) for script in every],
            "Tables": [", ".join(f"`{name}`" for name in script.tables) for script in every],
        }
    )
    total = replicate.duration(sum(script.cpu_seconds or 0 for script in every))
    parts = [_markdown(index), f"Together they take {total} of CPU time."]
    for script in every:
        parts += [f"### {script.name}", script.summary, provenance.origins(script.tables)]
        parts.append(f"`make replicate ONLY={script.name}`")
    return "\n\n".join(parts)


def ablation() -> str:
    """Return a row for each part of the default estimator, from the fits that went without it."""
    tables = {name: read_result(name) for name in ("default_ablation", "default_ablation_special")}
    table, rows = pd.concat(tables.values(), ignore_index=True), []
    whole = table[table["without"] == "nothing"].set_index("model")
    for part, fits in table[table["without"] != "nothing"].groupby("without"):
        ratio = np.exp(np.log(fits["ratio"]).mean())
        error = ratio * np.linalg.norm(fits["ratio_se"] / fits["ratio"]) / len(fits)
        worse = fits[fits["ratio"] > 1 + 2 * fits["ratio_se"]].nlargest(3, "ratio")
        named = [f"{x.model.replace('_', ' ')} ({x.ratio:.1f})" for x in worse.itertuples()]
        coverages = whole.loc[fits["model"], "coverage"].mean(), fits["coverage"].mean()
        covered = "" if pd.isna(coverages[0]) else "{:.0%} to {:.0%}".format(*coverages)
        rows.append((ratio, part, f"{ratio:.2f} ± {error:.2f}", covered, "; ".join(named)))
    columns = ["Without", "Ratio", "Coverage", "Clearly worse, at most three"]
    parts = pd.DataFrame([row[1:] for row in sorted(rows, reverse=True)], columns=columns)
    command, origin = tables["default_ablation"].attrs["command"], provenance.origins(tables)
    return f"{_markdown(parts)}\n\nMeasured by `{command}`. {origin}"


def _title(name: str) -> str:
    topic = name.removeprefix("speed_").removesuffix("_speed")
    return _TITLES.get(topic, topic.replace("_", " ").capitalize())


def _markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return (
                "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
            )
        return str(value).replace("|", r"\|")

    rows = [
        [str(name).replace("_", " ") for name in table.columns],
        ["--:" if pd.api.types.is_numeric_dtype(kind) else "---" for kind in table.dtypes],
        *([cell(value) for value in row] for row in table.itertuples(index=False)),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
