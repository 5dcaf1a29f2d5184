"""A latent-class model's equations and priors, as a report prints them.

They restate `structure`, `posterior` and the factors, in enough detail to write the model again.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._factors import default_priors as default
from ...._factors.covariates import Term
from ...._reports.description import (
    PriorTerm,
    listed,
    normal,
    one_of,
    prevalence_of,
    stated_prior,
)
from ...._tables import Block, Equations
from .model import PatternModel

_SPREAD = normal(0, default.SPREAD_LOG_SD)
_SPREAD_ON_GRID = f"{_SPREAD}, on 13 even points within 2 SDs"


def _form(model: PatternModel, posterior: bool) -> str:
    """Return the form of the dependence. The posterior's may not be the best fit's."""
    if model.study.n_tests == 1:
        return "none"
    return "flexible" if model.flexible and posterior else model.structure.form


def _is_plain(model: PatternModel) -> bool:
    """Whether sensitivities and specificities are all the rates that there are."""
    return model.study.n_classes == 2 and bool(model.coding.yes_no.all())


def equations(model: PatternModel, posterior: bool) -> Iterator[Block]:
    """Yield the equations, each group followed by the meaning of its symbols."""
    yield from _classes(model, posterior)
    yield from _results(model, _form(model, posterior))
    if model.structure.pairs and _form(model, posterior) == "pairs":
        yield from _pairs(model)
    if model.coding.assays:
        yield from _curves()
    if not model.study.verified.any():
        rule = "the sum of Se[j] + Sp[j] - 1 over the tests is above 0"
        if not _is_plain(model):
            rule = (
                "the sum of the tests' mean levels, each scaled to run from 0 to 1, rises from "
                "class to class"
            )
        yield f"So that the classes cannot swap, {rule}."


def _classes(model: PatternModel, posterior: bool) -> Iterator[Block]:
    study = model.study
    populations = model.coding.populations
    if model.terms:
        line = "D[i] ~ Bernoulli(expit(logit {} + sum of beta[t] * x[i,t]))"
        line = line.format("prev[g[i]]" if populations else "prev")
        terms = [_standardised(term) for term in model.terms]
        words = (
            f"D[i] is 1 if subject i has the disease. The x[i,t] are {listed(terms)}, and prev is "
            "the prevalence where they are 0"
        )
    elif study.n_classes == 2:
        line = f"D[i] ~ Bernoulli({'prev[g[i]]' if populations else 'prev'})"
        words = "D[i] is 1 if subject i has the disease, and prev is the prevalence"
    else:
        line = f"D[i] ~ Categorical({'prev[g[i], ]' if populations else 'prev'})"
        words = "D[i] is subject i's class, from 0 for the healthiest, and prev the prevalences"
    words += " in its population g[i]." if populations else "."
    if model.terms:
        words += " A reported prevalence is the mean of the subjects' probabilities"
        words += ", with Dirichlet(1, ..., 1) weights." if posterior else "."
    elif populations and posterior:
        words += " The overall prevalence weights the populations by Dirichlet(their sizes)."
    if model.structure.panel:
        words += " In the panel D[i] is known, and this line is left out."
    elif study.verified.any():
        words += " D[i] is known for the verified subjects."
    yield Equations((line,))
    yield words


def _standardised(term: Term) -> str:
    name = term.name if term.level is None else f"[{term.name}]"
    centred = f"({name} {'-' if term.centre >= 0 else '+'} {abs(term.centre):.4g})"
    return centred if term.scale == 1 else f"{centred} / {term.scale:.4g}"


def _results(model: PatternModel, form: str) -> Iterator[Block]:
    linked = model.structure.linked if form == "pairs" else ()
    if _is_plain(model):
        lines = ["p[j,1] = Se[j],  p[j,0] = 1 - Sp[j]"]
        event, rate = "Y[i,j] = 1", "p[j,k]"
        words = "Y[i,j] is 1 if test j is positive. Se and Sp are its sensitivity and specificity."
    else:
        lines = ["S[j,k,c] = r[j,k,c] + r[j,k,c+1] + ..."]
        event, rate = "Y[i,j] >= c", "S[j,k,c]"
        words = (
            "Y[i,j] is the level of test j, from 0 for the healthiest, and r[j,k,c] is the "
            "probability of level c in class k. A yes/no test has the sensitivity Se[j] = r[j,k,1] "
            "in the last class, and the specificity Sp[j] = r[j,0,0]."
        )
    loading = {"shared": "b", "by-class": "b[k]", "flexible": "b[j,k]"}.get(form)
    if linked:
        loading = "b[j,k]"
    if loading is None:
        lines.append(f"P({event} | D[i] = k) = {rate}")
        given = "D[i]"
    else:
        lines += [
            f"u[i] ~ {normal(0, 1)}",
            f"P({event} | D[i] = k, u[i])",
            f"    = Phi(probit({rate}) * sqrt(1 + {loading}^2) + {loading} * u[i])",
        ]
        given = "D[i] and u[i]"
        words += (
            f" u[i] is the subject's random effect, and {loading} the loading on it. Phi is the "
            "standard normal distribution function, and probit its inverse. The rates are averages "
            "over u."
        )
    if linked:
        pair = listed([model.study.names[j] for j in linked])
        words += f" For {pair}, b[j,k] is a common b[k]. For any other test it is 0."
    if model.study.n_tests > 1:
        but = ", but for the pairs below" if form == "pairs" and model.structure.pairs else ""
        words += f" The tests are independent given {given}{but}."
    yield Equations(tuple(lines))
    yield words


def _pairs(model: PatternModel) -> Iterator[Block]:
    names = model.study.names
    pairs = listed([f"{names[j]} with {names[m]}" for j, m in model.structure.pairs])
    yield Equations(
        (
            "cov[k] = t[k] * (min(p[j,k], p[l,k]) - p[j,k] * p[l,k])",
            "P(Y[i,j] = y, Y[i,l] = z | D[i] = k)",
            "    = P(Y[i,j] = y | k) * P(Y[i,l] = z | k) + (-1)^(y + z) * cov[k]",
        )
    )
    yield (
        f"j and l are a dependent pair ({pairs}), and p[j,k] is the probability of a positive "
        "result in class k. A pair's t[k] is its covariance as a share of the largest possible."
    )


def _curves() -> Iterator[Block]:
    yield Equations(
        (
            "S[j,0,c] = 1 - Phi(z[c])",
            "S[j,k,c] = 1 - Phi(sinh(exp(tail[k]) * asinh(v) - skew[k]))",
            "       v = (z[c] - shift[k]) / scale[k]",
        )
    )
    yield (
        "These give a continuous test's rates, with parameters of its own. Its levels are bins, "
        "cut near the quantiles sin(pi * c / (2 * bins))^2. z[c] is the cut below bin c on the "
        "latent scale, and q[c] the probit of the observed share of results below that cut. Phi is "
        "the standard normal distribution function."
    )


def priors(model: PatternModel, posterior: bool) -> Iterator[PriorTerm]:
    """Yield those that were used. Of the defaults, the best fit uses only a continuous test's."""
    yield from _stated(model)
    if posterior:
        yield from _prevalence_priors(model)
        if model.terms:
            yield PriorTerm("each slope beta[t]", normal(0, default.SLOPE_SD))
        yield from _rate_priors(model)
        yield from _dependence_priors(model)
    if model.coding.assays:
        yield from _curve_priors()


def _stated(model: PatternModel) -> Iterator[PriorTerm]:
    populations = model.coding.populations
    for name, index, prior in model.structure.stated():
        if name == "rates":
            rate = "sensitivity" if index[2] else "specificity"
            yield stated_prior(f"the {rate} of {model.study.names[index[1]]}", prior)
        else:
            where = f" in {populations[index[0]]}" if populations else ""
            yield stated_prior(prevalence_of(model.labels, index[1]) + where, prior)


def _prevalence_priors(model: PatternModel) -> Iterator[PriorTerm]:
    structure = model.structure
    study = model.study
    two = study.n_classes == 2
    stated = {g for g, _ in structure.beliefs.prevalence}
    other = "other " if stated else ""
    flat = "Beta(1, 1)" if two else "Dirichlet(1, ..., 1)"
    if stated and not two:
        yield PriorTerm("prev, where you gave a prior", f"{flat}, multiplied by your prior")
    if model.may_be_free:
        yield PriorTerm(
            "prev[g]", "0 with probability w; otherwise its logit is Normal(m, SD sigma)"
        )
        yield PriorTerm("w", "Beta({:g}, {:g})".format(*default.FREE_SHARE))
        yield PriorTerm("m", "Logistic(0, 1)")
        yield PriorTerm("log sigma", _SPREAD)
    elif structure.hierarchical:
        ratio = "logit prev[g]" if two else "log(prev[g,k] / prev[g,0])"
        k = "" if two else "[k]"
        yield PriorTerm(f"each {other}{ratio}", f"Normal(m{k}, SD sigma{k})")
        yield PriorTerm(f"m{k}", normal(0, default.TYPICAL_SD))
        yield PriorTerm(f"log sigma{k}", _SPREAD_ON_GRID)
    elif len(stated) < model.coding.n_populations:
        yield PriorTerm(f"each {other}prev[g]" if model.coding.populations else "prev", flat)
    if study.subgroup_names and not model.coding.populations:
        yield PriorTerm(
            "a subgroup's prevalence",
            "one prior subject in each class, in a weighted likelihood bootstrap given each draw "
            "of the tests' parameters",
        )


def _rate_priors(model: PatternModel) -> Iterator[PriorTerm]:
    structure = model.structure
    coding = model.coding
    two = model.study.n_classes == 2
    if structure.raters:
        level = default.RATERS_LEVEL
        yield PriorTerm(
            "logit P(positive | class k), of each yes/no test with no prior of yours",
            "Normal(a[k], SD s[k])",
        )
        centres = f"{-level:g} for k = 0 and {level:g} for the last class"
        centres += "" if two else ", evenly spaced between"
        yield PriorTerm("a[k]", f"Normal with SD {default.TYPICAL_SD:g}, and mean {centres}")
        yield PriorTerm("log s[k]", _SPREAD_ON_GRID)

    lean = default.RIGHT_END_COUNTS * model.flexible
    alone = set(np.flatnonzero(coding.yes_no).tolist()) - set(structure.raters)
    for name, stated in (
        ("sensitivity Se[j]", structure.beliefs.sensitivity),
        ("specificity Sp[j]", structure.beliefs.specificity),
    ):
        if alone - set(stated):
            each = "each other" if stated or structure.raters else "each"
            kind = "" if coding.yes_no.all() else " of a yes/no test"
            yield PriorTerm(f"{each} {name}{kind}", f"Beta({1 + lean:g}, 1)")
    if alone and not two:
        each = "each other" if structure.raters else "each"
        yield PriorTerm(f"{each} P(positive) in a middle class", "Beta(1, 1)")
    if not (coding.yes_no | coding.continuous).all():
        counts = "Dirichlet, with the count 2/L at each level"
        if lean:
            counts += (
                f", times 1 + {lean:g}c/(L - 1) in the last class and {1 + lean:g} - "
                f"{lean:g}c/(L - 1) in class 0"
            )
        yield PriorTerm("r[j,k, ] of a rating with L levels", counts)


def _dependence_priors(model: PatternModel) -> Iterator[PriorTerm]:
    structure = model.structure
    form = _form(model, posterior=True)
    half_normal = f"Half-normal(SD {default.LOADING_SD:g})"
    if form == "flexible":
        levels = default.LEVELS
        yield PriorTerm(
            "all the log b[j,k]",
            "an equal mixture of forms A and B, with its density multiplied by "
            f"exp(-sum(b^2) / {2 * default.LOADING_SD**2:g})",
        )
        yield PriorTerm(
            "form A: all tests dependent",
            f"Normal(h[k], SD {levels.sd:g}), where each h[k] is {one_of(levels)}",
        )
        yield PriorTerm(
            "form B: one pair dependent",
            f"{normal(0, default.PAIR_SD)} for one pair of tests, each pair equally likely, and "
            f"{normal(levels.levels[0], levels.sd)} for the other tests",
        )
    elif form == "shared":
        yield PriorTerm("the loading b", half_normal)
    elif form == "by-class" or structure.linked:
        yield PriorTerm("each loading b[k]", half_normal)
    if form == "pairs" and structure.pairs:
        yield PriorTerm("each t[k]", "Uniform(0, 1)")


def _curve_priors() -> Iterator[PriorTerm]:
    shift, scale, tail, skew = default.CURVE_SDS
    yield PriorTerm("shift[k]", f"Normal({default.CURVE_MEANS[0]:g} * k, SD {shift:g})")
    yield PriorTerm("log scale[k]", normal(0, scale))
    yield PriorTerm("tail[k]", normal(0, tail))
    yield PriorTerm("skew[k]", normal(0, skew))
    yield PriorTerm("z[c] at the cut nearest the median", f"Normal(q[c], SD {shift:g})")
    yield PriorTerm(
        "log(step in z / step in q), outward to each other cut",
        f"jointly normal with mean 0 and covariance {default.STRETCH_SD**2:g} * "
        f"exp(-(q[c] - q[d])^2 / {2 * default.STRETCH_REACH**2:g}), plus "
        f"{default.STRETCH_NOISE**2:g} if c = d",
    )
