"""Reading series from files, and the data and tables that come with the book."""

from abmest.data.doctors import medical_innovation
from abmest.data.outbreak import boarding_school
from abmest.data.rates import dem_usd_statistics, euro_rates
from abmest.data.results import read_result
from abmest.data.returns import log_returns
from abmest.data.series import read_series

__all__ = [
    "boarding_school",
    "dem_usd_statistics",
    "euro_rates",
    "log_returns",
    "medical_innovation",
    "read_result",
    "read_series",
]
