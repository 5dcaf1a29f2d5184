"""Tables that are made from the source, and not from a measurement."""

from rocmix._intervals.auto import RULES


def auto():
    for rule in RULES:
        scale = getattr(rule.strategy, "scale", None)
        arguments = f'("{scale}")' if scale else ""
        yield {"Study": rule.study, "Strategy": f"`{type(rule.strategy).__name__}{arguments}`"}
