"""From a study's covariates to the terms of a regression, and the study without them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import Array, check_limit
from ...._distributions.discrete import sum_by
from ...._factors.covariates import Term, regressors
from ...._study import Study, distinct_rows
from .structure import Structure

_MOST_LEVELS = 50  # of one categorical covariate, by convention
_COLLINEAR = 1e-6  # the share of a term's spread that the terms before it leave unexplained


def check_regression(n_classes: int, prior: Any) -> None:
    """Refuse what a model with covariates cannot have."""
    if n_classes > 2:
        raise ValueError(
            f"covariates need two classes, and n_classes is {n_classes}. Use two, or name a "
            "categorical column in population= or subgroup= for its groups' prevalences."
        )
    if getattr(prior, "prevalence", None) is not None:
        raise ValueError(
            "With covariates each subject has its own prevalence, so a prior cannot state it. "
            "State the tests' sensitivity or specificity instead, or leave covariates out."
        )


def refuse_new_levels(study: Study, terms: tuple[Term, ...], values: Array) -> None:
    """Refuse new rows with a category for which the fit has no odds."""
    for position in sorted({term.position for term in terms if term.level is not None}):
        column = values[:, position]
        if (new := ~np.isin(column, study.values[:, position]) & ~np.isnan(column)).any():
            name = study.layout.names[study.layout.columns[position]]
            raise ValueError(
                f"Row {new.argmax()} has a category of {name!r} that no subject had in fit. "
                "Correct it, or leave a gap to do without the covariates."
            )


def without_covariates(study: Study, n_covariates: int) -> Study:
    """Return the merged rows of the tests and of any population, which follows the covariates.

    Summed over the covariates, the model is the one without them. So this study serves to find
    starts, to judge identification, and to check the table of patterns.
    """
    if not n_covariates:
        return study
    values = np.hstack([study.tests, study.covariates[:, n_covariates:]])
    groups = [] if study.subgroup is None else [study.subgroup]
    first, row = distinct_rows([*np.nan_to_num(values, nan=np.inf).T, study.labels, *groups])
    layout = replace(study.layout, covariates=study.layout.covariates[n_covariates:])
    return replace(
        replace(study, values=values, layout=layout, clusters=None).subset(first),
        counts=np.bincount(row, study.counts),
        heads=None if study.heads is None else np.bincount(row, study.heads),
        squared_weights=None,
    )


def read_terms(
    study: Study, structure: Structure, n_covariates: int, strict: bool
) -> tuple[Term, ...]:
    """Return the terms. One that adds nothing is refused if `strict`, and otherwise left out.

    That is for one subgroup of a study, within which a covariate may well be constant.
    """
    population = structure.population(study)
    survey = study.subset(population >= 0)
    population = population[population >= 0]
    positions = range(study.n_tests, study.n_tests + n_covariates)
    terms = tuple(term for at in positions for term in _terms_of(survey, at, strict))
    check_limit("coefficients", structure.size + len(terms), "Use fewer covariates or levels.")

    # Take out the populations' means, and then each term in turn (Gram and Schmidt).
    x = regressors(terms, survey.values).T
    n_populations = structure.coding.n_populations
    means = sum_by(population, n_populations, x) / np.maximum(
        np.bincount(population, minlength=n_populations), 1
    )
    kept: list[Term] = []
    basis = np.empty((0, len(population)))
    for term, own, within in zip(terms, x, x - means[:, population], strict=True):
        left = within - (basis @ within) @ basis
        least = _COLLINEAR * np.linalg.norm(own)
        if np.linalg.norm(left) > least:
            kept.append(term)
            basis = np.vstack([basis, left / np.linalg.norm(left)])
        elif strict and np.linalg.norm(within) <= least:
            raise ValueError(
                f"The covariate {term.name!r} is the same for all subjects of a population, so its "
                "effect cannot be told from the populations' own prevalences. Leave it out, or "
                "name the populations' column in cluster= and not in population=."
            )
        elif strict:
            raise ValueError(
                f"The covariate {term.name!r} is collinear with {[each.name for each in kept]}"
                f"{' and the populations' * (n_populations > 1)}, so their effects cannot be told "
                "apart. Leave one out."
            )
    return tuple(kept)


def _terms_of(study: Study, position: int, strict: bool) -> Iterator[Term]:
    """Yield a number's one term, or one for each level but the first that occurs."""
    layout = study.layout
    j = layout.columns[position]
    name = layout.names[j]
    column = study.values[:, position]
    found = np.unique(column)

    def mean(values: Array) -> float:
        return float(np.average(values, weights=study.counts))

    if len(found) < 2:
        if strict:
            raise ValueError(
                f"The covariate {name!r} is {layout.decode(j, found[0])!r} for every subject, so "
                "it has no odds ratio. Leave it out."
            )
    elif layout.categories[j] is None:
        # Two SDs are the range of an even yes/no covariate (Gelman 2008).
        scale = np.ptp(found) if len(found) == 2 else 2 * mean((column - mean(column)) ** 2) ** 0.5
        yield Term(name, position, None, mean(column), float(scale))
    elif len(found) > _MOST_LEVELS:
        raise ValueError(
            f"The covariate {name!r} has {len(found)} categories, and may have {_MOST_LEVELS}. If "
            "they are herds or sites, name it in population=. If it is a number, convert it."
        )
    else:
        first, *others = (f"{name} = {layout.decode(j, level)}" for level in found)
        for level, title in zip(found[1:].tolist(), others, strict=True):
            yield Term(title, position, level, mean(column == level), 1.0, first)
