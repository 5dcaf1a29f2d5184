"""Which subgroup or population each row is in."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import Array
from ...._study import Study, find_label
from ...._study.columns import read_columns, same_name
from ...._study.identifiers import read_groups
from ...._study.roles import covariate_categories
from .structure import Structure


def by_population(study: Study, panel: bool) -> Study:
    """Return the study with its populations as its subgroups."""
    layout = study.layout
    groups, subgroup = np.unique(study.covariates[:, -1], return_inverse=True)
    column = layout.covariates[-1]
    return replace(
        study,
        layout=replace(layout, apart=(*layout.apart, ("subgroup", column))),
        subgroup=np.where(study.verified & panel, -1, subgroup),
        subgroup_names=tuple(layout.decode(column, group) for group in groups),
    )


def subgroups_of_rows(X: Any, study: Study) -> Array:
    """Return each new row's subgroup in the fit, or -1 for a gap or a group that it did not see."""
    table = read_columns(X)
    layout = study.layout
    column = layout.column(table, layout.roles["subgroup"])
    groups, names = read_groups(column, study.subgroup_column, np.ones(len(table), dtype=bool))
    known = study.subgroup_names
    places = [
        find_label(name, known, "subgroup") if any(same_name(name, k) for k in known) else -1
        for name in names
    ]
    return np.array([*places, -1])[groups]


def in_order_of_populations(X: Any, study: Study) -> list[int]:
    """Return the subgroups' numbers in the order that the same column has as `population`."""
    names = study.subgroup_names
    layout = study.layout
    order = None
    if not isinstance(X, Study):
        order = covariate_categories(layout.column(read_columns(X), layout.roles["subgroup"]), True)
    return sorted(range(len(names)), key=lambda g: find_label(names[g], order or names, "subgroup"))


def is_one_subgroup(study: Study) -> bool:
    """Whether this is a part of a study, which `subgroup_intervals` fits alone."""
    if study.subgroup is None:
        return False
    present = np.unique(study.subgroup[study.subgroup >= 0])
    return len(present) < len(study.subgroup_names)


def all_in_groups(structure: Structure, study: Study) -> bool:
    """Whether every subject, but for a panel, has a subgroup."""
    return not ((np.asarray(study.subgroup) < 0) & (structure.population(study) >= 0)).any()
