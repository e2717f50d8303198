"""The names of a plan's methods, as a store of its runs would give them."""

from symbench.harness.suite.parameters import describe
from symbench.harness.suite.specs import PlannedMethod
from symbench.results.store.identity import MethodId, settings_among, swept_by_family


def method_names(by_instance: list[list[PlannedMethod]]) -> list[list[str]]:
    """Name each instance's methods."""
    stored = [[(m.scheme, m.solver, describe(m.options)) for m in each] for each in by_instance]
    swept = swept_by_family(stored)

    def name(scheme: str, solver: str, options: str) -> str:
        settings = settings_among(options, swept[scheme, solver])
        return str(MethodId(scheme, solver, settings=settings))

    return [[name(*method) for method in methods] for methods in stored]
