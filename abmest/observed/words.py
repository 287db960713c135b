"""What each of the library's statistics measures, in plain words."""

from __future__ import annotations

import re

# {j} and {k} stand for whole numbers, and {a} and {b} for series. Word a phrase so that a higher
# value means more of it, and give it a row in book/statistics.md.
WORDS = {
    # Level and spread
    "mean": "the average level",
    "standard deviation": "how widely the values vary",
    "mean absolute change": "how far the series moves in a step",
    # The shape of the distribution
    "mean absolute deviation": "how much of the spread comes from ordinary values",
    "skewness": "how far high values stand out more than low ones",
    "kurtosis": "how heavy the tails are",
    "lowest 1%": "the level of the very lowest values",
    "5% quantile": "the level of the low values",
    "25% quantile": "the level of the lower middle values",
    "median": "the level of the middle values",
    "75% quantile": "the level of the upper middle values",
    "95% quantile": "the level of the high values",
    "highest 1%": "the level of the very highest values",
    "share unchanged": "how often the series stays where it is",
    "share at the minimum": "how often the lowest value, such as zero, recurs",
    # Memory
    "autocorrelation, lag 1": "how closely a value follows the last",
    "partial autocorrelation, lag {j}": "what the value {j} steps back adds to a forecast",
    "autocorrelation, lags {j}-{k}": "how alike values {j} to {k} steps apart are",
    # Surprises, and calm and turbulent spells
    "mean absolute shock": "how even in size the surprises are",
    "skewness of shocks": "how far upward surprises outdo downward ones",
    "kurtosis of shocks": "how extreme the largest surprises are",
    "volatility clustering, lag 1": "whether one large surprise follows another",
    "volatility clustering, lags {j}-{k}": "whether turbulence lasts {j} to {k} steps",
    # Feedback that is not a straight line
    "rank against last rank": "whether high values follow high ones",
    "rank against last rank squared": "whether high values follow extremes of either sign",
    "rank against last rank cubed": "whether extremes persist more than moderate values",
    "rank against rank before": "whether high values come two steps after high ones",
    "rank against rank before squared": "whether high values come two steps after extremes",
    "rank against last two ranks": "whether high values follow two highs or two lows",
    "shock against last rank squared": "whether upward surprises follow extreme values",
    "shock against last rank cubed": "whether surprises push extreme values further out",
    "shock against rank before": "whether upward surprises come two steps after highs",
    "shock against rank before squared": "whether upward surprises come two steps after extremes",
    "shock against last two ranks": "whether upward surprises follow two highs or two lows",
    "shock size against last rank": "whether large surprises follow highs more than lows",
    "shock size against last rank squared": "whether large surprises follow extreme values",
    # The path over time
    "drift": "how steadily the series rises from start to end",
    "centre in time": "how late the high values come",
    "spread in time": "how spread out in time the high values are",
    "trend in shock size": "whether surprises grow over time",
    "level in {j}-{k}% of the run": "the relative level {j} to {k}% of the way through",
    "step {j}": "the value at step {j}",
    # Several series
    "correlation of {a} and {b}": "how closely {a} and {b} move together",
    "correlation of the shocks to {a} and {b}": "whether {a} and {b} share their surprises",
    "correlation of the shock sizes of {a} and {b}": "whether {a} and {b} are turbulent together",
    "shock to {a} against last {b}": "whether high {b} lifts {a} a step later",
    "shock to {a} against last shock to {b}": "whether a surprise in {b} passes on to {a}",
    "shock size of {a} against last {b}": "whether high {b} makes {a} turbulent",
    "correlation with the average": "how closely it moves with the other series",
    # The forecaster's errors
    "forecast error against nothing": "how far values lie above the forecast",
    "forecast error against lag {j}": "whether values beat the forecast after a high at lag {j}",
    "forecast error against lag 1 past its {j}th percentile": (
        "whether values beat the forecast far above the {j}% quantile"
    ),
    "forecast error against lag 1 above its {j}th percentile": (
        "whether values beat the forecast once above the {j}% quantile"
    ),
    "forecast error against lag 2 squared": (
        "whether values beat the forecast two steps after extremes"
    ),
    "forecast error against lag 2 cubed": (
        "whether values beat the forecast two steps after extreme highs"
    ),
    "forecast error against lags {j} and {k}": (
        "whether values beat the forecast when lags {j} and {k} agree"
    ),
    "forecast error against the last three values": (
        "whether values beat the forecast after one or three highs in three"
    ),
    "forecast error against the average of {j} steps": (
        "whether values beat the forecast after a high {j}-step average"
    ),
    "forecast error against the sign of the average of {j} steps": (
        "whether values beat the forecast after {j} steps mostly high"
    ),
    "forecast error against lag 1 and the average of {j} steps": (
        "whether highs persist more when the {j}-step average is high"
    ),
    "forecast error against time": "whether values beat the forecast late in the run",
    "forecast error against the total so far": (
        "whether values beat the forecast once their total is large"
    ),
    "forecast error against lag 1 and the total so far": (
        "whether highs persist more once the total is large"
    ),
    "forecast error against a long lag": (
        "whether values beat the forecast after a high at the long lag"
    ),
    "forecast error against a long lag squared": (
        "whether values beat the forecast after an extreme at the long lag"
    ),
    "forecast error against the sign of a long lag": (
        "whether values beat the forecast if the long lag is above average"
    ),
    "forecast error against a cycle's sine": (
        "whether values beat the forecast a quarter into the cycle"
    ),
    "forecast error against a cycle's cosine": (
        "whether values beat the forecast as the cycle starts"
    ),
    "{a}: forecast error against last {b}": "whether {a} beats its forecast after high {b}",
    "{a}: forecast error against lag 1 and last {b}": (
        "whether highs in {a} persist more when {b} is high"
    ),
    "forecast error size against nothing": "how large the forecast errors are",
    "forecast error size against the forecast": (
        "whether errors are large when the forecast is high"
    ),
    "forecast error size against the forecast squared": (
        "whether errors are large when the forecast is extreme"
    ),
    "forecast error size against the forecast cubed": (
        "whether errors are large when the forecast is extremely high"
    ),
    "forecast error size against the log of the forecast": (
        "whether errors grow as the forecast leaves the lowest level"
    ),
    "forecast error size against the last error": (
        "whether large errors follow upward errors more than downward"
    ),
    "forecast error size against the errors of {j} steps": (
        "whether large errors follow {j} steps of upward errors"
    ),
    "forecast error size against the squared errors of {j} steps": (
        "whether large errors follow {j} turbulent steps"
    ),
    "forecast error size against extremes in the squared errors of {j} steps": (
        "whether large errors follow {j} very calm or very wild steps"
    ),
    "forecast error size against the absolute errors of {j} steps": (
        "whether large errors follow {j} steps of sizeable errors"
    ),
    "forecast error size against a cycle's sine": (
        "whether errors are large a quarter into the cycle"
    ),
    "forecast error size against a cycle's cosine": "whether errors are large as the cycle starts",
    "moment 3 of forecast errors": "how far upward forecast errors outdo downward ones",
    "moment 4 of forecast errors": "how common large forecast errors are",
    "moment 5 of forecast errors": "how far the largest forecast errors are upward ones",
    "moment 6 of forecast errors": "how common very large forecast errors are",
    "moment 3 of forecast errors against the forecast": (
        "whether errors skew upward when the forecast is high"
    ),
    "moment 4 of forecast errors against the forecast": (
        "whether errors have heavy tails when the forecast is high"
    ),
    # Cross-sections
    "mean on a log scale": "the typical order of magnitude",
    "standard deviation on a log scale": "how many orders of magnitude the units span",
    "skewness on a log scale": "how far the largest units stand out, even in logs",
    "rank correlation of {a} and {b}": "whether units high in {a} are high in {b}",
    # Published statistics
    "std": "how widely the values vary",
    "variance": "how widely the values vary",
    "autocorrelation_{j}": "how alike values at a distance of {j} are",
    "absolute_autocorrelation_{j}": "how alike in size values at a distance of {j} are",
    "arch_effect": "whether one large surprise follows another",
    # Statistics held back for checking
    "log of the longest streak on one side of the median": "how long the longest spell lasts",
    "share of turning points": "how often the series changes direction",
    "share of rises": "how often the series rises",
    "skewness of changes": "how far rises are sharper than falls",
    "largest jump": "how far the series moves in its biggest step",
    "ARCH effect": "whether one large surprise follows another",
}

# Statistics fall under these heads, by the words in their names. The last head that fits counts.
HEADS = {
    "level": r"mean|median|quantile|share|rate of|number of|against nothing",
    "spread": r"deviation|\bstd\b|variance|spread|Gini|absolute change|size (of surprises|against)",
    "tails": r"kurtosis|skewness|\b1%|moment[ _][3-9]|absolute (shock|deviation)|at the minimum",
    "persistence": r"autocorrelation|unchanged|momentum|mobility|transitions"
    r"|(rank|shock|error|value|entry|exit) against (?!nothing)",
    "volatility": r"clustering|arch_effect|ARCH|absolute_autocorr"
    r"|(size|of surprises) against (?!nothing)",
    "timing": r"\btime\b|trend|of the run|\bsteps? \d|cycle|drift|total so far",
    "co-movement": r"\bcorrelation (of|with)|shock (to|size of)|shared by all|mean of all",
    "neighbours": r"homophily|exposure|shared with|patch|Moran|contact of|lone cells|alike",
}


def head_of(name: str) -> str:
    """The plain head under which a statistic falls, such as "tails", or else "other"."""
    own = name.rpartition(": ")[2].partition("[")[0]
    return next((head for head in reversed(HEADS) if re.search(HEADS[head], own)), "other")


def describe(name: str) -> str:
    """A short phrase for what a statistic measures. A name that is not known comes back as it is.

    >>> describe("shock size against last rank squared")
    'whether large surprises follow extreme values'
    >>> describe("hare: step 3"), describe("gini")
    ('hare: the value at step 3', 'gini')
    """
    series, _, own = name.rpartition(": ")
    if series and (phrase := _look_up(own, _ALONE)):
        return f"{series}: {phrase}"
    own, _, series = name.partition("[")
    if series.endswith("]") and (phrase := _look_up(own, _ALONE)):
        return f"{series[:-1]}: {phrase}"
    return _look_up(name, _ALONE) or _look_up(name, _PAIRS) or name


def _look_up(name: str, patterns: dict[re.Pattern[str], str]) -> str:
    for pattern, phrase in patterns.items():
        if found := pattern.fullmatch(name):
            return phrase.format(**found.groupdict())
    return ""


def _patterns(of_pairs: bool) -> dict[re.Pattern[str], str]:
    """The longest first, since a short one would take part of a name for that of a series."""
    fields = {x: rf"(?P<{x}>\d+)" for x in "jk"} | {x: f"(?P<{x}>.*)" for x in "ab"}
    return {
        re.compile(re.sub(r"\\([{}])", r"\1", re.escape(name)).format(**fields), re.S): WORDS[name]
        for name in sorted(WORDS, key=len, reverse=True)
        if ("{a}" in name) == of_pairs
    }


_ALONE, _PAIRS = _patterns(of_pairs=False), _patterns(of_pairs=True)
