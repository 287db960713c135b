"""The kinds of data, a file a kind. Names, dates and gaps stop here."""

from typing import Any

from abmest.labels import is_numbers
from abmest.observed.base import Observed
from abmest.observed.cross_section import CrossSection, Units
from abmest.observed.numbers import Numbers
from abmest.observed.published import PublishedStatistics
from abmest.observed.series import ObservedRuns

__all__ = ["CrossSection", "ObservedRuns", "PublishedStatistics"]

# By the name under which files store them.
KINDS = {kind.kind: kind for kind in (ObservedRuns, Units, Numbers, PublishedStatistics)}


def as_observed(data: Any) -> Observed:
    """Check the `data` of `estimate`, and give them the class of their kind."""
    if isinstance(data, Observed):
        return data
    if isinstance(data, CrossSection):
        return Units.read(data.values)
    return Numbers.read(data) if is_numbers(data) else ObservedRuns.read(data)
