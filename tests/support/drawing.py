"""Plots, drawn on no screen."""

from matplotlib.figure import Figure


def drawn(plot, *arguments, **options):
    ax = Figure().add_subplot()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def texts(items):
    return [item.get_text() for item in items]
