"""`fit_study`: from a data frame and the names of its columns to a fitted estimator."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np

from .._beliefs import Prior
from .._checks import LIMITS, Array, check_count, silenced, warn
from .._models.estimator import READING_OPTIONS
from .._study import Reader, Study, distinct_rows
from .._study.columns import composed, require_computed
from .._study.study import MOST_RATINGS
from .._types import Name
from .rules import RULES, Choice, StudyKind, choose

# The options that name columns. One column may serve several, as a site may be both a stratum and a
# subgroup. The estimator judges that.
_COLUMN_OPTIONS = ("covariates", "population", "subgroup", "cluster", "survey_weight", "strata")

# The arguments that name one column, which goes to `fit` beside X.
_BESIDE_X = ("truth", "label", "count", "verification_probability")

_MOST_LISTED = 20  # columns in one message


def fit_study(
    data: Any,
    tests: Name | Sequence[Name],
    *,
    truth: Name | None = None,
    label: Name | None = None,
    count: Name | None = None,
    verification_probability: Name | None = None,
    n_classes: int | None = None,
    **options: Any,
) -> Any:
    """Say what each column is, and get the fitted estimator that suits such a study.

    The choice depends on the study's design, and never on how well the tests do. The summary says
    which estimator was chosen, and why. Columns that are not named are ignored.

    ================================  ======================  ================================
    The diagnosis                     The tests               Estimator
    ================================  ======================  ================================
    `label`, with or without `truth`  any                     `ImperfectReferenceROC`
    `truth` for all                   any                     `EmpiricalROC`
    `truth` for some                  yes/no or ratings       `VerificationBiasedOrdinalVUS`
    `truth` for 100 or more           some are continuous     `VerificationBiasedVUS`
    `truth` for fewer, or a panel     some are continuous     `SemiparametricROC`
    none, or a panel                  yes/no or ratings       `LatentClassROC`
    none                              of both kinds           `LatentClassROC`
    none                              all are continuous      `GaussianMixtureROC2`, or 3
    ================================  ======================  ================================

    A test with more than 12 distinct results counts as continuous. So do ratings that have more
    combinations than there are verified subjects. Where some or all subjects lack any diagnosis,
    `population` or a prior on a test's sensitivity or specificity leads to `LatentClassROC`. With
    `truth` for some, `verification_probability` leads to `VerificationBiasedVUS`, and any other
    prior to `SemiparametricROC`. With no diagnosis at all, `covariates` lead to `LatentClassROC`.

    Parameters
    ----------
    data : pandas or polars data frame
        One row per subject, or per group of equal subjects if there is a `count`.
    tests : str or list of str
        The columns of the tests to assess.
    truth : str, optional
        The column of the right diagnosis, with gaps where it is unknown. If its subjects are known
        controls or cases that were collected apart, also pass ``reference="panel"``.
    label : str, optional
        The column of a fallible diagnosis.
    count : str, optional
        The column that says how many subjects a row stands for. It is not for survey weights.
    verification_probability : str, optional
        The column of each subject's probability of being verified, if the study set it.
    n_classes : int, optional
        The default is the number in the diagnosis, or without one, 2.
    **options
        Parameters of the estimator, such as `direction`, `classes`, `levels`, `subgroup`,
        `cluster`, `covariates`, `prior` or `random_state`. They name columns of `data`. One that
        the chosen estimator lacks is refused.

    Returns
    -------
    estimator
        Fitted to the tests and to the columns that `options` name. As in scikit-learn, `predict`
        needs just those: pass it ``new[list(model.feature_names_in_)]``.

    See Also
    --------
    two_by_two : One yes/no test against a reference, from its four counts.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from rocmix import fit_study
    >>> data = load_breast_cancer(as_frame=True).frame
    >>> model = fit_study(data, ["worst area", "worst smoothness"], truth="target", classes=[1, 0])
    >>> type(model).__name__, model.auc_.round(3)
    ('EmpiricalROC', array([0.97 , 0.754]))
    """
    _check_options(options)
    if n_classes is not None:
        check_count("n_classes", n_classes, 2)
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("reference") == "exact":  # which is what `truth` means
        del options["reference"]

    # 1. Take the columns that were named.
    beside = dict(zip(_BESIDE_X, (truth, label, count, verification_probability), strict=True))
    given = {"tests": tests} | beside
    given |= {name: options.get(name) for name in ("continuous", *_COLUMN_OPTIONS)}
    frame, roles = named_columns(data, given)
    for name in options.keys() & roles.keys():
        options[name] = roles[name] if _is_list(options[name]) else roles[name][0]
    in_X = dict.fromkeys(name for role in roles if role not in _BESIDE_X for name in roles[role])
    X = frame[list(in_X)].to_native()
    series = {role: frame.get_column(roles[role][0]).to_native() for role in roles.keys() & beside}

    diagnosis = "label" if "label" in series else "truth"
    arguments = {"y": series.pop(diagnosis, None), "sample_weight": series.pop("count", None)}
    arguments |= series
    context = _passed_as(roles, diagnosis)

    # 2. Read them as an estimator would, to see what kind of study this is.
    try:
        study = _read_quietly(X, arguments, options, roles, fallible=diagnosis == "label")
    except ValueError as error:
        error.args = (f"{error}{context}",)
        raise
    kind = _kind_of(study, options, n_classes)
    if "truth" in roles and not (kind.n_verified or kind.label):
        warn(
            f"The column {roles['truth'][0]!r} holds no diagnosis, so the classes were estimated "
            "from the tests alone. If that is meant, leave truth out.",
            UserWarning,
        )

    # 3. Fit the estimator for that kind.
    rule = choose(kind)
    model = rule.estimator(**_parameters(rule, kind, options, arguments, study))
    try:
        model.fit(X, **arguments)
    except ValueError as error:
        why = rule.explain(kind, rule.estimator.__name__)
        error.args = (f"{error} {why}{_taken_as_ratings(study, kind)}{context}",)
        raise
    model._why_chosen = rule.explain(kind)
    if rule.caution:
        warn(model._why_chosen, UserWarning)
    return model


def estimator_for(X: Any, arguments: dict[str, Any], options: dict[str, Any]) -> Any:
    """Return the unfitted estimator that `fit_study` would choose, given the arguments of `fit`."""
    study = _read_quietly(X, arguments, options, {}, fallible="truth" in arguments)
    kind = _kind_of(study, options, None)
    rule = choose(kind)
    return rule.estimator(**_parameters(rule, kind, options, arguments, study))


# The columns


def named_columns(data: Any, given: dict[str, Any]) -> tuple[Any, dict[str, list[str]]]:
    """Return a narwhals frame of the named columns, and their names by argument, all as text."""
    require_computed("data", data)
    in_pandas = hasattr(data, "iloc") and hasattr(data, "columns")
    frame = data if in_pandas else nw.from_native(data, eager_only=True, pass_through=True)
    if not in_pandas and not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"data must be a pandas or polars data frame; got a {type(data).__name__}. Make one, "
            "as with pandas.read_csv(path) or pandas.DataFrame(columns). Arrays go straight to an "
            "estimator's fit."
        )
    if not len(frame):
        raise ValueError("data has no rows. Check how the file was read, and any filter on it.")
    names = [str(name) for name in frame.columns]
    roles = {
        role: [_find_column(role, key, names) for key in _keys(role, keys)]
        for role, keys in given.items()
        if keys is not None or role == "tests"
    }
    _refuse_two_roles(roles)
    wanted = list(dict.fromkeys(name for own in roles.values() for name in own))
    if in_pandas:  # whose other columns may have equal names, which narwhals refuses
        chosen = data.iloc[:, [names.index(name) for name in wanted]].set_axis(wanted, axis=1)
        return nw.from_native(chosen, eager_only=True), roles
    return frame[wanted], roles


def _is_list(keys: Any) -> bool:
    return isinstance(keys, Iterable) and not isinstance(keys, str)


def _keys(role: str, keys: Any) -> list[Any]:
    if role in _BESIDE_X and (_is_list(keys) or isinstance(keys, float)):
        raise TypeError(
            f"{role} must be the name of one column of data; got a {type(keys).__name__}. Put its "
            "values in a column, and pass that column's name."
        )
    if role == "tests" and isinstance(keys, set | frozenset):
        raise TypeError("tests must be a list, as results follow its order, and a set has none.")
    found = list(keys) if _is_list(keys) else [keys]
    if hasattr(keys, "dtype") and len(found) > LIMITS["tests"]:
        raise TypeError(f"{role} must name columns of data, and not hold their values.")
    if role == "tests" and (keys is None or not found):
        raise ValueError("tests names no column. Name the column of each test to assess.")
    return found


def _find_column(role: str, key: Any, names: list[str]) -> str:
    found = [name for name in names if name == str(key)]
    found = found or [name for name in names if composed(name) == composed(str(key))]
    if len(found) > 1:
        raise ValueError(
            f"data has {len(found)} columns named {key!r}. Drop the duplicate, or rename it."
        )
    if not found:
        more = f", and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
        raise ValueError(
            f"{role} names {key!r}, which is not a column of data.{suggestion(str(key), names)} "
            f"The columns are {names[:_MOST_LISTED]}{more}."
        )
    return found[0]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a question that names the nearest choice, whatever its case and spaces, or ""."""
    folded = {choice.strip().casefold(): choice for choice in choices}
    nearest = get_close_matches(word.strip().casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def _refuse_two_roles(roles: dict[str, list[str]]) -> None:
    first_role: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"{role} names the column {name!r} twice. Name each once.")
            pair = {first_role.setdefault(name, role), role}
            if len(pair) > 1 and pair != {"tests", "continuous"} and pair - {*_COLUMN_OPTIONS}:
                raise ValueError(
                    f"The column {name!r} is named in both {first_role[name]} and {role}, and "
                    "cannot be both. Keep it in one."
                )


def _passed_as(roles: dict[str, list[str]], diagnosis: str) -> str:
    """Explain the estimators' words for the columns, which their messages use."""
    words = {diagnosis: "y", "count": "sample_weight"}
    parts = [f", {word} is {roles[role][0]!r}" for role, word in words.items() if role in roles]
    return f" (Here X holds the tests{''.join(parts)}.)"


# The kind of study


def _read_quietly(
    X: Any,
    arguments: dict[str, Any],
    options: dict[str, Any],
    roles: dict[str, list[str]],
    fallible: bool,
) -> Study:
    """Read the study with its incomplete rows. The estimator will give any warnings itself."""
    settings = {name: options[name] for name in READING_OPTIONS if name in options}
    settings["missing"] = "model"
    panel = options.get("reference") == "panel"
    by_population = panel or "population" in roles or "covariates" not in roles
    reader = Reader(
        regressors=roles.get("covariates"),
        covariates=roles.get("population"),
        grouping="population" if by_population else "covariates",
        discrete_covariates=True,
        ratings=True,
        fallible=fallible,
        panel=panel,
        **settings,
    )
    with silenced():
        return reader.read(X, **arguments)


def _kind_of(study: Study, options: dict[str, Any], n_classes: int | None) -> StudyKind:
    measured = [_is_measured(column) for column in study.values.T]
    continuous = tuple(name for name, own in zip(study.names, measured, strict=False) if own)
    n_cells = np.inf if any(measured) else len(distinct_rows(list(study.values.T))[0])
    prior = options.get("prior")
    stated = prior._stated() if isinstance(prior, Prior) else {}
    prior_on_rates = bool(stated.keys() & {"sensitivity", "specificity"})

    # Count the subjects that the estimator will use. Most drop those who lack a test.
    complete: Array = np.isfinite(study.values.sum(axis=1))
    keeps_gaps = options.get("missing") in ("model", "available") or "population" in options
    used = complete | (keeps_gaps or prior_on_rates or not complete[study.verified].any())
    n_verified = float(study.subjects[used & study.verified].sum())
    return StudyKind(
        n_subjects=n_verified + float(study.subjects[used & ~study.verified].sum()),
        n_verified=n_verified,
        n_unverified_dropped=float(study.subjects[~used & ~study.verified].sum()),
        n_classes=n_classes or max(study.n_classes, 2),
        label=study.fallible is not None,
        panel=options.get("reference") == "panel",
        continuous=continuous,
        all_continuous=len(continuous) == study.n_tests,
        few_cells=n_cells <= n_verified,
        known_probabilities=study.chances is not None,
        populations="population" in options,
        covariates="covariates" in options,
        prior=bool(stated),
        prior_on_rates=prior_on_rates,
    )


def _taken_as_ratings(study: Study, kind: StudyKind) -> str:
    """Name the tests that may be measurements, where that would have chosen a mixture."""
    n_results = [len(np.unique(column[~np.isnan(column)])) for column in study.tests.T]
    if kind.n_verified or kind.label or kind.all_continuous or min(n_results) <= 2:
        return ""
    names = [name for name in study.names if name not in kind.continuous]
    return (
        f" With {MOST_RATINGS} or fewer distinct results, {names} were taken as ratings. If they "
        "are measurements, fit GaussianMixtureROC2 or GaussianMixtureROC3 yourself."
    )


def _is_measured(column: Array) -> bool:
    return len(np.unique(column[~np.isnan(column)])) > MOST_RATINGS


# The options


def _takes(function: Any) -> list[str]:
    return list(inspect.signature(function).parameters)


def _check_options(options: dict[str, Any]) -> None:
    """Refuse what no estimator takes, before anything is read."""
    known = {name for rule in RULES for name in _takes(rule.estimator)}
    renamed = {"y": "truth or label", "sample_weight": "count"}
    for name in options:
        if name in renamed:
            raise ValueError(f"{name!r} is not an option. Name that column in {renamed[name]}.")
        if name not in known:
            remedy = suggestion(name, sorted({*known, *_BESIDE_X}))
            raise ValueError(
                f"{name!r} is not an option of fit_study, or of any estimator."
                f"{remedy or ' Leave it out.'}"
            )
    if options.get("reference") not in (None, "exact", "panel"):
        raise ValueError(
            f"reference must be 'exact' or 'panel' here; got {options['reference']!r}. Name the "
            "column of a right diagnosis in truth, and that of a fallible one in label."
        )


def _parameters(
    rule: Choice, kind: StudyKind, options: dict[str, Any], arguments: dict[str, Any], study: Study
) -> dict[str, Any]:
    """Return the estimator's parameters. Refuse whatever it has no use for."""
    own = _takes(rule.estimator)
    lacking = [name for name in options if name not in own]
    lacking += [name for name in arguments if name not in _takes(rule.estimator.fit)]
    if lacking:
        name = lacking[0]
        estimators = dict.fromkeys(each.estimator for each in RULES)
        others = [each.__name__ for each in estimators if name in _takes(each) + _takes(each.fit)]
        raise ValueError(
            f"{rule.estimator.__name__} has no option {name!r}. {rule.explain(kind)} Leave {name} "
            f"out, or fit an estimator that takes it yourself: {', '.join(others)}."
        )
    found = max(study.n_classes, 2)
    if study.n_classes and "n_classes" not in own and kind.n_classes != found:
        raise ValueError(
            f"n_classes is {kind.n_classes}, but the classes are {study.classes.tolist()}. Leave "
            "n_classes out, or name them all in classes=[...]."
        )
    derived = {"n_classes": kind.n_classes, "continuous": list(kind.continuous) or None}
    return {name: derived[name] for name in derived if name in own} | {**rule.settings, **options}
