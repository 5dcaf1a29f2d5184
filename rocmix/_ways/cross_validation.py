"""`cross_validated_accuracy`: fit models in folds, and take the folds as a study's subgroups."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_regressor
from sklearn.utils import indexable
from sklearn.utils.parallel import Parallel, delayed

from .._checks import (
    Array,
    Seed,
    check_jobs,
    check_level,
    integer_seed,
    silenced,
    warn,
    warn_once,
)
from .._findings import warnings_of
from .._intervals import IntervalResult
from .._intervals.base import Route
from .._intervals.widening import for_shared_training, pair_variances, shared_training_factors
from .._measures import AUC, Measure, Stack, read_measure
from .._models.empirical import EmpiricalModel
from .._models.order import AGAINST_DIRECTION
from .._responses import results_for
from .._study import UNVERIFIED, Reader, read_labels
from .._study.columns import Column, Columns, alignment_findings, require_computed
from .._study.identifiers import read_clusters
from .._study.labels import read_truth
from .._study.suspects import class_findings
from .folds import Diagnoses, Fold, make_folds, without_partner
from .frame import estimator_for

_HEALTHIEST_FIRST = "If that is wrong, put its categories in order, healthiest first."
_STATE_THE_ORDER = (
    "Number the classes from 0, healthiest first, with -1 for the unverified. Or make y an ordered "
    "categorical, as with pandas.Categorical(y, ['well', 'ill'], ordered=True) or polars.Enum."
)


def cross_validated_accuracy(
    models: Any,
    X: Any,
    y: ArrayLike,
    *,
    cv: Any = 5,
    groups: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    measure: Measure | None = None,
    confidence_level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> IntervalResult:
    """Return the cross-validated accuracy of models, and their differences, with intervals.

    All the models get the same folds. The measure is taken within each fold and averaged, as for
    `SubgroupResult.adjusted` (LeDell et al. 2015). The scores of different folds are never pooled
    into one curve. The interval is for the mean accuracy, in new subjects, of the models that were
    fitted in the folds. It does not cover how another training sample would change them.

    The folds share training data, so their errors are correlated. To measure how much, each model
    is fitted a second time in each fold, to fewer subjects. That multiplies a variance by 1 to 2.

    Parameters
    ----------
    models : estimator, or dict of estimators by name
        Any scikit-learn classifier, pipeline or search. Whatever is chosen from the data, such as
        markers or a penalty, must be chosen inside it. Its result is the probability of disease,
        or else its decision function. With ordered classes it is the expected class number. A
        regressor is fitted to the class numbers.
    X : array-like or data frame of shape (rows, columns)
        A pandas or polars frame reaches the models as such.
    y : array-like of shape (rows,)
        The diagnosis. The higher number is the more diseased class. For text, or another order,
        pass an ordered categorical, healthiest first. Subjects with -1 or a gap are unverified:
        the models are fitted without them, and the accuracy is corrected for verification that
        depends on the models' results.
    cv : int, splitter or list of (train, test), default=5
        A number gives shuffled, stratified folds. Each must test two or more of every class. A
        subject whom several folds test, as with `RepeatedStratifiedKFold`, counts once.
    groups : array-like of shape (rows,), optional
        Clusters, such as the patient of each lesion. No fold splits one, and the interval takes
        them as the independent units.
    truth : array-like of shape (rows,), optional
        The right diagnosis, with -1 or a gap where it is unknown. `y` is then a fallible label.
        The models are fitted to `y`, and judged against the truth by `ImperfectReferenceROC`.
    measure : Measure, optional
        The default is the AUC or VUS. One that needs thresholds, and has none, judges `predict`.
    confidence_level : float in (0, 1), default=0.95
    n_jobs : int, optional
        The number of fits to run at once. It changes no number.
    random_state : int or NumPy generator, optional
        Seeds the folds, any draws, and each model or splitter whose own `random_state` is None.

    Returns
    -------
    IntervalResult
        With a row for each model, and for each difference.

    Examples
    --------
    >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> from rocmix import cross_validated_accuracy, datasets
    >>> X, _, y = datasets.hsieh(1, 300).sample(0)
    >>> models = {"linear": LinearDiscriminantAnalysis(), "tree": DecisionTreeClassifier()}
    >>> cross_validated_accuracy(models, X, y, random_state=0)["linear", "tree"].low > 0
    True
    """
    check_level(confidence_level)
    check_jobs(n_jobs)
    measure = read_measure(measure)
    seed = integer_seed(random_state)
    named = _read_models(models, seed)
    require_computed("X", X)
    (X,) = indexable(X)
    subjects = _read_subjects(X, y, truth, groups)
    findings = [
        *(each._replace(remedy=_HEALTHIEST_FIRST) for each in class_findings(subjects.labels)),
        *alignment_findings(X, y=y, truth=truth, groups=groups),
    ]

    folds = make_folds(cv, X, subjects, seed)
    reduced = [without_partner(folds, position) for position in range(len(folds))]
    fits = _fit_all(named, X, subjects, folds, reduced, measure, n_jobs)
    mean = _mean_over_folds(tuple(named), fits, subjects, folds, confidence_level, seed, n_jobs)
    factors = _variance_factors(fits, subjects, folds, reduced)

    routes = [Route(way, for_shared_training(draws, factors)) for way, draws in mean._routes]
    result = replace(
        mean._from_routes(routes, mean._taken, remarks=False),
        warnings=(*warnings_of(findings), *mean.warnings),
        notes=(*mean.notes, *_note_of_factors(factors)),
        _subgroup=f"the mean over {len(folds)} folds" if len(folds) > 1 else "one test set",
    )
    for caveat in _caveats(subjects):
        result = result._with_caveat(caveat)
    warn_once(result.warnings)
    return result


# The arguments


def _read_models(models: Any, seed: int) -> dict[str, Any]:
    """Return unfitted copies by name, with `seed` wherever a `random_state` is None."""
    given = models if isinstance(models, Mapping) else {type(models).__name__: models}
    if not given:
        raise ValueError("models is empty. Give an estimator, or a dict of them by name.")
    named = {}
    for name, model in given.items():
        if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "get_params")):
            raise TypeError(
                "models must be a scikit-learn estimator, such as LogisticRegression(), or a dict "
                f"of them by name; got {model!r}."
            )
        if str(name) in named:
            raise ValueError(f"Two models are named {str(name)!r}. Rename one.")
        named[str(name)] = _seeded(model, seed)
        parts = (model, *model.get_params().values())
        if any(type(part).__name__ == "FrozenEstimator" for part in parts):
            warn(
                f"The model {str(name)!r} is frozen, wholly or in part, so the folds do not fit it "
                "afresh. If it was fitted to any of these subjects, its accuracy is optimistic."
            )
    return named


def _seeded(model: Any, seed: int) -> Any:
    """Return a copy with `seed` wherever it, or a splitter inside it, has none."""
    seeded = clone(model)  # which copies the splitters too
    for key, value in seeded.get_params().items():
        if key.rpartition("__")[2] == "random_state" and value is None:
            seeded.set_params(**{key: seed})
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = seed
    return seeded


def _read_subjects(X: Any, y: Any, truth: Any, groups: Any) -> Diagnoses:
    n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
    try:
        given, labels = read_labels(y, None, n_rows)
    except ValueError as error:
        if "classes=" in str(error):  # an argument that this function lacks
            error.args = (f"{str(error).partition('. ')[0]}. {_STATE_THE_ORDER}",)
        raise
    if len(labels) < 2:
        raise ValueError(f"y has the classes {labels.tolist()}, and a model needs two or more.")
    true = None if truth is None else read_truth(truth, labels, n_rows)
    if groups is None:
        return Diagnoses(labels, given, true, None)
    if np.shape(groups) != (n_rows,):
        raise ValueError(
            f"X has {n_rows} rows but groups has shape {np.shape(groups)}. Give one for each row."
        )
    clusters, findings = read_clusters(np.asarray(groups), "groups", np.ones(n_rows, dtype=bool))
    warn_once(warnings_of(findings))
    return Diagnoses(labels, given, true, clusters)


# Fitting


class FoldFit(NamedTuple):
    """What one model gives for one fold's test rows."""

    results: Array
    reduced: Array | None  # from the fit to fewer subjects, or None if that could not be made
    measure: Measure  # as it applies to these results
    warnings: list[tuple[type[Warning], str]]


def _fit_all(
    models: dict[str, Any],
    X: Any,
    subjects: Diagnoses,
    folds: Sequence[Fold],
    reduced: Sequence[Array | None],
    measure: Measure,
    n_jobs: int | None,
) -> list[list[FoldFit]]:
    """Return the fits by fold and then by model. Raise each model's distinct warnings once."""
    tasks = (
        delayed(_fit_one)(name, model, X, subjects, fold, fewer, measure)
        for fold, fewer in zip(folds, reduced, strict=True)
        for name, model in models.items()
    )
    # Threads share the state of `warnings`, so this restores it, and gets any that went astray.
    with warnings.catch_warnings(record=True) as astray:
        fits = Parallel(n_jobs)(tasks)
    raised = [each for fit in fits for each in fit.warnings]
    raised += [(each.category, str(each.message)) for each in astray]
    for category, message in dict.fromkeys(raised):
        warn(message, category)
    return [fits[first : first + len(models)] for first in range(0, len(fits), len(models))]


def _fit_one(
    name: str,
    model: Any,
    X: Any,
    subjects: Diagnoses,
    fold: Fold,
    fewer: Array | None,
    measure: Measure,
) -> FoldFit:
    """Fit to the fold's training rows, and again to the `fewer` of them."""
    test = _rows(X, fold.test)

    def results(train: Array) -> tuple[Array, Measure]:
        classes = subjects.given[train].astype(int)
        target = classes if is_regressor(model) else subjects.named(classes)
        fitted = clone(model).fit(_rows(X, train), target)
        values, applied = results_for(measure, fitted, test, subjects.labels.tolist())
        if values.shape != fold.test.shape or not np.isfinite(values).all():
            raise ValueError(
                f"The model {name!r} must give one finite number for each subject. If X has gaps, "
                "impute them inside a pipeline."
            )
        return values.astype(float), applied

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        full, applied = results(fold.train)
        raised = [(each.category, str(each.message)) for each in caught]
        reduced = full if fewer is None else None
        if fewer is not None and subjects.class_sizes(fewer).all():
            try:
                reduced = results(fewer)[0]
            except ValueError:  # too few subjects for this model, which gets the largest factor
                reduced = None
    return FoldFit(full, reduced, applied, raised)


def _rows(X: Any, rows: Array) -> Any:
    """Return some rows of X, in its own kind of container."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if hasattr(X, "num_rows"):  # an Arrow table
        return X.take(rows)
    return X[rows] if hasattr(X, "shape") else [X[row] for row in rows]


# The interval


def _mean_over_folds(
    names: tuple[str, ...],
    fits: Sequence[Sequence[FoldFit]],
    subjects: Diagnoses,
    folds: Sequence[Fold],
    level: float,
    seed: int,
    n_jobs: int | None,
) -> IntervalResult:
    """Return the mean over the subgroups of a study that has each fold's test rows as one.

    A subject who is tested in several folds is a cluster of that study.
    """
    rows = np.concatenate([fold.test for fold in folds])
    repeated = len(np.unique(rows)) < len(rows)
    results = np.hstack([[fit.results for fit in own] for own in fits])  # (models, rows)
    columns = dict(zip(names, results, strict=True))
    fold_names = np.array([f"fold {k + 1}" for k in range(len(folds))], dtype=object)
    design = {}
    if len(folds) > 1:
        design["subgroup"] = "fold", np.repeat(fold_names, [len(fold.test) for fold in folds])
    if subjects.clusters is not None:
        design["cluster"] = "groups", subjects.clusters[rows]
    elif repeated:
        design["cluster"] = "subject", rows

    options = {"classes": subjects.labels.tolist(), "random_state": seed, "n_jobs": n_jobs}
    for role, (name, values) in design.items():
        while name in columns:  # a model has that name
            name += "_"
        options[role] = name
        columns[name] = values
    table = Columns(tuple(columns), tuple(map(Column, columns.values())))
    arguments = {"y": subjects.named(subjects.given[rows]), "sample_weight": None}
    if subjects.true is not None:
        arguments["truth"] = subjects.named(subjects.true[rows])

    measure = fits[0][0].measure
    with silenced():
        estimator = estimator_for(table, arguments, options).fit(table, **arguments)
        if len(folds) == 1:
            mean = estimator.confidence_interval(level, measure=measure)
        else:
            by_fold = estimator.subgroup_intervals(level, measure=measure)
            for name, reason in by_fold.left_out.items():
                raise ValueError(f"There is no estimate in {name}. {reason} Fewer folds may help.")
            mean = by_fold.adjusted

    kept = _relevant_warnings(mean.warnings, estimator._model.gold_standard)
    notes = tuple(map(_of_folds, mean.notes))
    if repeated:
        notes = tuple(note for note in notes if not note.startswith(f"{len(rows)} subjects in"))
        notes += (
            f"Each of the {len(np.unique(rows))} subjects counts once, in however many folds.",
        )
    return replace(mean, warnings=kept, notes=notes, _estimator=None)


def _of_folds(note: str) -> str:
    """Call the subgroups folds, since "groups" here are the user's clusters."""
    return re.sub(r"\b(Each|The|the) group", r"\1 fold", note)


def _relevant_warnings(raised: Sequence[str], truth_known: bool) -> tuple[str, ...]:
    """Return those of the mean, and of the folds' warnings the first of each kind.

    With the truth known, a fold's warnings are about its own limits, which are not reported. Nor
    has a model a direction that the user could change.
    """
    raised = [each for each in raised if AGAINST_DIRECTION not in each]
    of_mean = [each for each in raised if not each.startswith("In fold ")]
    by_kind: dict[str, list[str]] = {}
    for each in raised:
        if each not in of_mean and not truth_known:
            words = re.findall("[A-Za-z]+", each.partition(": ")[2])
            by_kind.setdefault(" ".join(words[:3]), []).append(each)
    for first, *others in by_kind.values():
        count = f" The folds gave {len(others) + 1} such warnings." if others else ""
        of_mean.append(first + count)
    return tuple(of_mean)


def _variance_factors(
    fits: Sequence[Sequence[FoldFit]],
    subjects: Diagnoses,
    folds: Sequence[Fold],
    reduced: Sequence[Array | None],
) -> Array:
    """Return the (models, models) `shared_training_factors`, from each fold's AUC against `y`."""
    n_models = len(fits[0])
    to_change = np.hstack([np.eye(n_models), -np.eye(n_models)])
    variances = np.zeros((n_models, n_models))
    of_changes = np.zeros((n_models, n_models))
    unknown = np.zeros(n_models, dtype=bool)
    for own, fold, fewer in zip(fits, folds, reduced, strict=True):
        unknown |= [fit.reduced is None for fit in own]
        results = [fit.results for fit in own]
        results += [fit.results if fit.reduced is None else fit.reduced for fit in own]
        covariance = _covariance_of_areas(np.column_stack(results), subjects, fold.test)
        variances += pair_variances(covariance[:n_models, :n_models])
        if fewer is not None:
            n_partners = len(fold.train) / (len(fold.train) - len(fewer))  # K - 1, of K folds
            of_changes += n_partners * pair_variances(to_change @ covariance @ to_change.T)
    if all(fewer is None for fewer in reduced):
        return np.ones_like(variances)
    of_changes[unknown | unknown[:, None]] = np.inf
    return shared_training_factors(variances, of_changes)


def _covariance_of_areas(results: Array, subjects: Diagnoses, rows: Array) -> Array:
    """Return DeLong's covariance of the areas of (rows, columns) results, with any clusters."""
    labelled = subjects.given[rows] != UNVERIFIED
    cluster = None
    if subjects.clusters is not None:
        cluster = results.shape[1]
        results = np.column_stack([results, subjects.clusters[rows]])
    reader = Reader(cluster=cluster)
    with silenced():
        study = reader.read(results[labelled], subjects.given[rows][labelled], None)
    influence = EmpiricalModel(study).influence(Stack((AUC(),)))
    return np.asarray(study.sampling(by_class=True).covariance(influence[None])[0])


def _note_of_factors(factors: Array) -> list[str]:
    least = f"{factors.min():.2f}"
    most = f"{factors.max():.2f}"
    if most == "1.00":
        return []
    amount = most if least == most else f"{least} to {most}"
    return [f"The folds share training data, for which variances are multiplied by {amount}."]


def _caveats(subjects: Diagnoses) -> list[str]:
    caveats = [
        "An interval is for the mean accuracy of the models that were fitted in the folds, and "
        "not for the method of fitting."
    ]
    if subjects.true is not None:
        caveats.append(
            "The models were fitted to the fallible label, and judged against the truth."
        )
    if n_unverified := int((subjects.given == UNVERIFIED).sum()):
        caveats.append(
            f"The models were fitted without the {n_unverified} subjects who have no diagnosis in "
            "y. The correction takes verification to depend on X only through the models' results."
        )
    return caveats
