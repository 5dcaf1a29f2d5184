"""The figures of a saved report."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._checks import silenced
from .._documents import ILLUSTRATORS, Drawing
from .._intervals.model import BEST_FIT
from .._models.protocols import FitsPatterns, TakesPrior
from .._reports.summary import Summary
from ._accuracy import intervals
from ._calibration import calibration, has_curve
from ._classifier import decision_curve
from ._covariates import prevalence
from ._diagnostics import priors, residuals, traces
from ._histogram import reported_histogram
from ._parts import forest_plots, mean_roc_plot, population_plot, reader_plot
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
illustrates("populations")(population_plot)
illustrates("readers")(reader_plot)


@illustrates("summary")
def _answers(summary: Summary) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Every number in a figure is the one that the page's tables give."""
    for each in [*summary._measures.values()][-1]:
        rows = [row for _, row in each.singles()]
        finite = np.isfinite([(row.low, row.high) for row in rows]).all()
        one_rate = len(rows) == 1 and summary._curves_of is None  # for which the table is enough
        if each.leads and each.tests and finite and not one_rate:
            shown = each.result._only(each.tests)
            yield f"{each.name} with {shown._kind}s", partial(intervals, shown)
    estimator = summary._estimator
    if estimator is None or summary._curves_of is None:
        return
    model = estimator._fitted_model()
    if model.unreached:  # curves and classes would be a model's extrapolation
        return
    study = model.study
    result = summary.intervals
    tests = list(range(min(study.n_tests, _MOST_TESTS)))
    caption = summary._curves_of
    if study.n_tests > _MOST_TESTS:
        caption = f" of the first {_MOST_TESTS} tests{caption}"
    draw = partial(reported_roc, estimator, tests, result, summary._rated)
    if study.n_classes == 2:
        yield f"ROC curves{caption}", draw
    elif study.n_classes == 3 and not (result._credible and model.estimate_name == BEST_FIT):
        yield f"ROC surfaces{caption}", draw  # a best fit's are not those of posterior medians
    cuts = {each.test: each.cut_off for each in summary._rated}
    for test in tests:
        rating = isinstance(estimator, FitsPatterns) and not model.coding.continuous[test]
        if not rating and cuts.get(test, ()) is not None:
            draw = partial(reported_histogram, model, test, cuts.get(test) or ())
            yield f"The results of {study.names[test]}, by class", draw


@illustrates("covariates")
def _covariates(summary: Summary) -> Iterator[tuple[str, Callable[[], Any]]]:
    estimator = summary._estimator
    if estimator is None:
        return
    layout = estimator._fitted_model().study.layout
    result = summary.intervals

    def draw(column: int) -> Any:
        with silenced():  # the report has given its warnings already
            return prevalence(estimator, column, result.confidence_level, method=result._strategy)

    for position in estimator._covariate_positions()[:_MOST_TESTS]:
        column = layout.columns[position]
        caption = f"The prevalence by {layout.names[column]}, if all subjects had each value"
        yield caption, partial(draw, column)


@illustrates("predictions")
def _predictions(summary: Summary) -> Iterator[tuple[str, Callable[[], Any]]]:
    estimator = summary._estimator
    figures = summary._predictions
    if estimator is None or figures is None:
        return
    model = estimator._fitted_model()
    tests = list(range(min(model.study.n_tests, _MOST_TESTS)))
    ending = summary._curves_of or ""
    if model.study.n_tests > _MOST_TESTS:
        ending = f" of the first {_MOST_TESTS} tests{ending}"
    if figures.assumed:
        ending += ", if the results are predicted probabilities"

    def draw(plot: Callable[..., Any], **options: Any) -> Any:
        """A report is not lost for want of a band. It has given its own warnings already."""
        level = summary.intervals.confidence_level
        with silenced():
            try:
                return plot(estimator, confidence_level=level, method=figures.method, **options)
            except ValueError:
                return plot(estimator, confidence_level=None, **options)

    if with_curves := [test for test in tests if has_curve(model, test)]:
        yield f"Calibration{ending}", partial(draw, calibration, tests=with_curves)
    yield (
        f"Decision curves{ending}",
        partial(draw, decision_curve, risks=figures.risks, tests=tests),
    )


@illustrates("checks")
def _checks(summary: Summary) -> Iterator[tuple[str, Callable[[], Any]]]:
    estimator = summary._estimator
    if estimator is None or estimator._fitted_model().unreached:
        return
    n_tests = estimator._fitted_model().study.n_tests
    patterns = isinstance(estimator, FitsPatterns)
    if patterns and n_tests > 1:
        yield "Agreement between tests beyond the fitted", partial(residuals, estimator)
    first = next((each for each in summary._measures["measures"] if each.leads), None)
    if first is None or not first.result._credible:
        return
    defaults = n_tests <= _MOST_TESTS
    takes_prior = isinstance(estimator, TakesPrior)
    if takes_prior and any(own.prior.exact is None for own in estimator._plotted_priors(defaults)):
        yield "Priors and posteriors", partial(priors, estimator, defaults=defaults)
    if patterns:
        drawn = list(first.tests[:_MOST_TESTS]) or [0]  # a prevalence belongs to no test
        yield "The sampler's chains", partial(traces, first.result, drawn)
