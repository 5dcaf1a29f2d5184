"""The Gibbs sampler for any list of factors. Each chain is one member of the batch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .draws import accept
from .likelihood import Likelihood
from .parameters import Parameters, choose
from .prior import FactorPrior, PriorTerm


class Gibbs:
    """Draw the subjects' classes given the parameters, and the parameters given the classes."""

    def __init__(
        self, likelihood: Likelihood, priors: Sequence[FactorPrior], rng: np.random.Generator
    ) -> None:
        self.likelihood, self.priors, self.rng = likelihood, priors, rng
        self.terms = [term for prior in priors for term in prior.terms]
        self.counts = likelihood.study.counts

    def run(self, parameters: Parameters, n_sweeps: int) -> tuple[list[Parameters], Array]:
        """Draw the hyperparameters once, and then make the sweeps.

        Return the chains before the first sweep and after each, and their mean log-likelihoods.
        """
        for prior in self.priors:
            parameters = parameters | prior.draw_hyperparameters(parameters, self.rng)
        n_chains = parameters["proportions"].shape[-1]
        weights = np.broadcast_to(self.counts, (n_chains, len(self.counts)))
        path, total = [parameters], np.zeros(n_chains)
        log_terms: dict[PriorTerm, Array] = {}  # those that are known at the current parameters
        for _ in range(n_sweeps):
            sums, log_likelihood = self.likelihood.e_step(parameters, weights, self.rng)
            for prior, own in zip(self.priors, self.likelihood.statistics(sums), strict=True):
                for draw in prior.draws:
                    drawn = draw(parameters, own, self.rng)
                    parameters = self._accept_or_keep(drawn, parameters, log_terms)
            path.append(parameters)
            total += log_likelihood
        return path, total / n_sweeps

    def _accept_or_keep(
        self, drawn: Parameters, current: Parameters, log_terms: dict[PriorTerm, Array]
    ) -> Parameters:
        """Accept a conjugate draw with probability min(1, Π term(drawn) / Π term(current)).

        The product is over the prior's terms that the draw changes but left out. Everything else
        in the posterior cancels against the proposal. `log_terms` is kept up to date.
        """
        proposed = current | drawn
        log_proposed = {}
        for term in self.terms:
            if not term.conjugate_to.isdisjoint(drawn):
                log_terms.pop(term, None)
            elif not term.reads.isdisjoint(drawn):
                if term not in log_terms:
                    log_terms[term] = term.log_density(current)
                log_proposed[term] = term.log_density(proposed)
        if not log_proposed:
            return proposed
        log_ratio = sum(log_proposed[term] - log_terms[term] for term in log_proposed)
        accepted = accept(np.asarray(log_ratio), self.rng)
        for term, value in log_proposed.items():
            log_terms[term] = np.where(accepted, value, log_terms[term])
        return choose(accepted, drawn, current)
