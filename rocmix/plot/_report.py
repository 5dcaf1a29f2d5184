"""The figures of a saved report."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._documents import ILLUSTRATORS, Drawing
from .._models.protocols import FitsPatterns, TakesPrior
from .._reports.summary import Summary
from ._accuracy import intervals
from ._diagnostics import priors, residuals, traces
from ._histogram import histogram
from ._parts import forest_plots, mean_roc_plot, reader_plot
from ._roc import reported_roc
from ._style import pyplot

_MOST_TESTS = 6  # that get a figure of their own
_DPI = 300  # what journals ask of a figure in a Word file

Illustrator = Callable[[Any], Iterator[tuple[str, Callable[[], Any]]]]


def illustrates(name: str) -> Callable[[Illustrator], Illustrator]:
    """Register the function that yields the captions and plots of a `Figures(name)` block."""

    def register(illustrator: Illustrator) -> Illustrator:
        ILLUSTRATORS[name] = lambda report: [
            Drawing(caption, partial(_image, draw)) for caption, draw in illustrator(report)
        ]
        return illustrator

    return register


def _image(draw: Callable[[], Any], image_format: str) -> bytes:
    plt = pyplot()
    metadata = {"Date": None} if image_format == "svg" else None
    with plt.ioff(), plt.rc_context({"svg.hashsalt": "rocmix"}):
        figure = np.ravel(draw())[0].figure
        figure.savefig(file := io.BytesIO(), format=image_format, dpi=_DPI, metadata=metadata)
        plt.close(figure)
    return file.getvalue()


illustrates("subgroups")(forest_plots)
illustrates("mean ROC curves")(mean_roc_plot)
illustrates("readers")(reader_plot)


@illustrates("summary")
def _drawings(summary: Summary) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Every number in a figure is the one that the page's tables give."""
    estimator = summary._estimator
    result = summary.intervals
    if np.isfinite([(row.low, row.high) for row in result]).all():
        yield f"{result.measure} with {result._kind}s", partial(intervals, result)
    if estimator is None:
        return
    model = estimator._fitted_model()
    if model.unreached:  # curves and classes would be a model's extrapolation
        return
    names = model.study.names[:_MOST_TESTS]
    tests = list(range(len(names)))
    if model.study.n_classes <= 3:
        caption = "ROC curves" if model.study.n_classes == 2 else "ROC surfaces"
        if model.study.n_tests > _MOST_TESTS:
            caption += f" of the first {_MOST_TESTS} tests"
        yield caption, partial(reported_roc, estimator, tests, result, summary._rated)
    cuts = {each.test: each.cut_off for each in summary._rated}
    patterns = isinstance(estimator, FitsPatterns)
    for test, name in enumerate(names):
        if not patterns or model.coding.continuous[test]:
            yield (
                f"The results of {name}, by class",
                partial(histogram, estimator, test, threshold=cuts.get(test)),
            )
    if patterns and model.study.n_tests > 1:
        yield "Agreement between tests beyond the fitted", partial(residuals, estimator)
    defaults = model.study.n_tests <= _MOST_TESTS
    takes_prior = isinstance(estimator, TakesPrior)
    if takes_prior and any(estimator._plotted_priors(defaults)):
        yield "Priors and posteriors", partial(priors, estimator, defaults=defaults)
    if patterns and result._credible:
        yield "The sampler's chains", partial(traces, result, tests)
