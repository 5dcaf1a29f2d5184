"""Checks of the library's features in combination, through its public interface alone.

axes        the features and their values
refusals    the combinations that must be refused, and the words of the refusal
covering    seeded cases that hold every pair, or every triple, of values
studies     simulated data for a case, and its true values; the audit uses them too
analyses    fits a study and asks for its intervals, recording the warnings
invariants  what every answer must satisfy
options     the options that are not axes

To add a value, name it in `axes`. A measure or a strategy needs no more than that; for another
value, say in `studies` what it does to the data. Whatever must be refused gets a rule in
`refusals`. An option that need not meet every other is one line in `options`. The audit draws from
the same axes, so it needs no change.

The quick tests check the two quickest estimators' pairs. The slow ones check their triples, and all
other pairs. The other triples take too long for a test: ``python -m tests.grid VALUE``
checks all that hold a value. To run one case again, paste it from a failure into
``list(invariants.check([Case(...)]))``.
"""
