import matplotlib.pyplot as plt
import numpy as np

from abmest import Log, estimate, minimize
from abmest.observed.words import describe
from abmest.optimizers import NelderMead


def test_the_figure_shows_the_interval_and_takes_names_as_text():
    name = r"$\notacommand{$"
    data = np.random.default_rng(0).normal(0, 2, 100)
    fit = estimate(
        lambda rng, n, **p: rng.normal(0, p[name], n),
        data,
        {name: Log(0.1, 10)},
        max_simulations=100,
        workers=1,
        progress=False,
    )
    figure = fit.plot()
    figure.canvas.draw()
    ax, (lower, upper) = figure.axes[-2], fit.confint().iloc[0]
    corners = ax.patches[0].get_patch_transform().transform(ax.patches[0].get_path().vertices)
    assert np.allclose([corners[:, 1].min(), corners[:, 1].max()], [lower, upper])
    assert ax.get_yscale() == "log" and len(figure.axes[-1].containers[0]) == 12
    worst = abs(fit.statistics["z"]).idxmax()
    assert figure.axes[-1].get_yticklabels()[-1].get_text() == describe(worst) != worst
    plt.close(figure)


def test_a_plain_minimum_shows_the_fall_of_its_value():
    space = {"value": (-1, 1)}
    fit = minimize(lambda value: value**2, space, optimizer=NelderMead(), max_evaluations=9)
    figure = fit.plot()
    assert [ax.get_ylabel() for ax in figure.axes] == ["value", "objective"]
    plt.close(figure)
