"""A paper's methods paragraph, built from the fit and the result and never from the arguments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._intervals import IntervalResult
from .._intervals.base import Route, Setting
from .._intervals.model import Model
from .._study import Study
from .._version import VERSION
from .cutoffs import positive_results
from .description import Description, description_sentences, in_sentence, is_yes_no, listed
from .reading import missing_codes


def methods_paragraph(
    description: Description,
    model: Model,
    results: Sequence[IntervalResult],
    fit_seeds: Sequence[Any],
    seed: Any,
    analysis: Sequence[str] | None,
    measures: str,
) -> str:
    """Describe the first result, with the seeds and priors of them all.

    `fit_seeds` holds the seed of the fit, unless it has no bearing. `seed` is the estimator's now.
    An `analysis`, as of subgroups or readers, takes the place of the sentences on the intervals,
    and `measures` that of the sentence on the measure.
    """
    result = results[0]
    estimated, *assumed = description_sentences(description)
    if measures.startswith("The measures"):
        estimated = estimated.replace("It was", "They were", 1)
    sentences = [
        *_data(model.study),
        measures or f"The measure was the {measure_in_words(result)}.",
        estimated,
        *assumed,
    ]
    sentences += interval_sentences(model, result) if analysis is None else analysis
    seeds = [*fit_seeds, *(own for each in results for own in _seeds(each, seed))]
    return " ".join([*sentences, f"We used rocmix {VERSION}{_seed_words(seeds)}."])


def measure_in_words(result: IntervalResult) -> str:
    """Name the measure within a sentence, with any thresholds or other conditions."""
    measure = in_sentence(result.measure)
    conditions = result._measure.conditions
    return f"{measure} ({conditions})" if conditions else measure


def _data(study: Study) -> Iterator[str]:
    """Yield the sentences on the subjects, and on how their results were read."""
    layout = study.layout
    left_out = ""
    if study.n_dropped:
        left_out = f", after leaving out {study.n_dropped:.12g} with missing values"
        if study.tally is not None and study.tally.unweighted:
            left_out += " or a survey weight of 0"
    yield f"We analysed {study.subjects.sum():.12g} subjects{left_out}."
    counted = {"The reference": study.verified_sizes}
    if study.fallible is not None:
        counted = {
            "A fallible reference": study.reference_sizes,
            "Verification": study.verified_sizes,
        }
    for source, by_class in counted.items():
        if by_class.any() and is_yes_no(study.classes):
            yield f"{source} was positive in {by_class[1]:.12g} and negative in {by_class[0]:.12g}."
        elif by_class.any():
            pairs = zip(study.classes.tolist(), by_class, strict=True)
            sizes = listed([f"{size:.12g} in class {label}" for label, size in pairs])
            yield f"{source} put {sizes}, healthiest first."
    if study.verified.any() and not study.verified.all():
        lacked = "had no reference diagnosis" if study.fallible is None else "were not verified"
        yield f"The other {study.subjects[~study.verified].sum():.12g} {lacked}."
    # That 1 is a yes/no test's positive result goes without saying.
    plain = [j for j, result in positive_results(study).items() if result == 1 == study.signs[j]]
    plain = [j for j in plain if not (study.tests[:, j] % 1 > 0).any()]
    for word, sign in (("Higher", 1), ("Lower", -1)):
        tests = [j for j in range(study.n_tests) if study.signs[j] == sign and j not in plain]
        if names := [study.names[j] for j in tests]:
            yield f"{word} values of {listed(names)} were taken to mean more disease."
    orders: dict[str, list[str]] = {}
    for j in layout.tests:
        if levels := layout.categories[j]:
            orders.setdefault(" < ".join(map(str, levels)), []).append(layout.names[j])
    for order, names in orders.items():
        yield f"The results of {listed(names)} were ordered {order}."
    if codes := missing_codes(study):
        yield f"We read as no result {codes}."
    gaps = zip(study.names, study.subjects @ np.isnan(study.tests), strict=True)
    if lacking := [f"{size:.12g} in {name}" for name, size in gaps if size]:
        yield f"We kept subjects with no result ({listed(lacking)}), and used their other results."
    tally = study.tally
    if tally and study.sides is None and (beyond := (tally.below + tally.above).sum()):
        yield f"Results beyond a detection limit ({beyond:.12g} in all) were tied at it."


def interval_sentences(model: Model, result: IntervalResult) -> Iterator[str]:
    first, *others = result._routes
    if reason := result._why_unidentified:
        yield (
            f"{reason} The measure was therefore not identified, and we give no "
            "estimate. Its limits are the least and greatest values over all classes that those "
            "subjects could have, with sampling error (Imbens and Manski 2004)."
        )
        yield f"The worst cases' sampling error came from rocmix's {result._methods}."
    if not np.isnan(result.estimates).all():
        yield f"The {result._kind}s {source_in_words(model, result, first)}."
    for position, route in enumerate(others, start=1):
        yield (
            f"Those of {result._tests_by(position)}, further from the end of the range, "
            f"{source_in_words(model, result, route)}."
        )
    if first.draws.small_class != 1 and result._pairs():
        factor = first.draws.small_class
        yield f"As a class was small, the variance of a difference was multiplied by {factor:.2f}."
    if first.draws.df is not None and not model.study.dependent_clusters:
        yield f"As a class was small, we used Student's t on {first.draws.df:g} degrees of freedom."
    survey = model.study.survey
    clusters = model.study.dependent_clusters
    way = first.strategy._design_in_words(first.draws, survey is not None)
    if survey:
        yield (
            f"The survey had {survey}, which we allowed for by {way}, with Student's t on "
            f"{round(first.draws.df or survey.df, 1):.12g} degrees of freedom."
        )
    elif clusters:
        yield (
            f"The subjects were in {len(clusters)} clusters of {clusters.name}, which we allowed "
            f"for by {way}, with Student's t on {first.draws.df:.1f} degrees of freedom."
        )


def source_in_words(model: Model, result: IntervalResult, route: Route) -> str:
    """End the sentence "The intervals ..."."""
    setting = Setting(result._scale, bool(result._pairs()), model.gold_standard)
    return route.strategy._in_words(route.draws, setting)


def _seeds(result: IntervalResult, seed: Any) -> Iterator[Any]:
    for strategy, draws in result._routes:
        if draws.replicates is not None and draws.basis != "fit":
            own = getattr(strategy, "random_state", None)
            yield seed if own is None else own


def _seed_words(seeds: Sequence[Any]) -> str:
    """A result can be repeated only if everything that drew had a number for its seed."""
    if not seeds:
        return ""
    if not all(isinstance(seed, Integral) for seed in seeds):
        return " and no fixed seed" if None in seeds else " with our own random generator"
    first, *others = dict.fromkeys(seeds)
    if others:
        return f" with the random seeds {listed([first, *others])}, in the order of their use"
    return f" with the random seed {first}"
