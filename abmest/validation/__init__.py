"""Checks of a model and of an estimate."""

from abmest.validation.checks import check_fit
from abmest.validation.comparison import Comparison, compare
from abmest.validation.eligibility import EligibilitySet, eligibility_set
from abmest.validation.ergodicity import check_ergodicity
from abmest.validation.neighbourhood import check_neighbourhood
from abmest.validation.recovery import RecoveryStudy, recovery_study
from abmest.validation.sobol import SobolIndices, sobol_indices
from abmest.validation.stationarity import check_stationarity

__all__ = [
    "Comparison",
    "EligibilitySet",
    "RecoveryStudy",
    "SobolIndices",
    "check_ergodicity",
    "check_fit",
    "check_neighbourhood",
    "check_stationarity",
    "compare",
    "eligibility_set",
    "recovery_study",
    "sobol_indices",
]
