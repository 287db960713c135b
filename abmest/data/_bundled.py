"""The tables of data that come with the package. Their first lines say where they are from."""

from importlib.resources import files
from typing import Any

import pandas as pd


def read_bundled(name: str, **options: Any) -> pd.DataFrame:
    with files("abmest.data").joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#", **options)
