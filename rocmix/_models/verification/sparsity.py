"""Where so few were verified that an outcome which never occurred would change the answer."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..._distributions.discrete import sum_by
from ..._study import Study

_FEW_VERIFIED = (
    10  # verified subjects of a class in a group; from here on their count is nearly normal
)
_SPARSE = 0.2  # of a class's variance; see "Few verified subjects" in the manual for the coverage


def sparsest_group(verified: Array, unverified: Array) -> tuple[int, int] | None:
    """Return the class and the group that make verification sparse, or None if it is ample.

    A verified subject of group c stands for w_c = n_c / v_c subjects, so the corrected size of
    class k has a variance of about sum_c v_ck w_c^2. Resampling and derivatives estimate it from
    the v_ck that were seen, which fails where those are few. Verification is sparse if one more
    subject in each such group would add a fifth to it, beyond what it adds with all verified.

    Parameters
    ----------
    verified : ndarray of shape (classes, groups)
    unverified : ndarray of shape (groups,)
    """
    n_verified = verified.sum(axis=0)
    inverse_probability = (n_verified + unverified) / np.maximum(n_verified, 1)
    variance = verified @ inverse_probability**2
    unseen = (
        (verified < _FEW_VERIFIED) * np.maximum(inverse_probability**2 - 1, 0) / variance[:, None]
    )
    k = int(unseen.sum(axis=1).argmax())
    return (k, int(unseen[k].argmax())) if unseen[k].sum() > _SPARSE else None


def describe_group(study: Study, where: str, rows: Array, k: int) -> str:
    """Say how few were verified among the rows that are flagged, and how few in class k."""
    subjects = study.subjects * rows
    verified = study.membership @ subjects
    return (
        f"Verification is sparse: {verified.sum():g} of the {subjects.sum():g} "
        f"subjects with {where} were verified, {verified[k]:g} of them in class "
        f"{study.classes.tolist()[k]!r}."
    )


def sparse_region(study: Study) -> str:
    """Describe a range of one test or covariate where verification is sparse, or return ""."""
    for group, names in study.groupings():
        verified = sum_by(group, len(names), study.membership * study.counts)
        unverified = sum_by(group, len(names), ~study.verified * study.counts)
        if found := sparsest_group(verified, unverified):
            k, g = found
            return describe_group(study, names[g], group == g, k)
    return ""
