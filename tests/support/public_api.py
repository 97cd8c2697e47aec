"""Lists what is public. Run this file to record a deliberate addition in public_api.txt."""

import ast
import inspect
from functools import cached_property
from pathlib import Path

import erpm
from erpm.assessment.bootstrap import Bootstrap
from erpm.assessment.diagnostics import Diagnostics
from erpm.assessment.effects import MarginalEffects
from erpm.assessment.gof import GoodnessOfFit
from erpm.assessment.likelihood_ratio import LikelihoodRatioTest
from erpm.assessment.pooling import PooledResults
from erpm.posterior.results import Posterior
from erpm.report.compare import Comparison
from erpm.report.table import Summary, Table
from erpm.simulation import Simulation

RECORD = Path(__file__).parents[1] / "public_api.txt"
# Users get these back and never build them, so their constructors are no part of the promise.
RETURNED = [
    Posterior,
    Bootstrap,
    Comparison,
    Diagnostics,
    GoodnessOfFit,
    LikelihoodRatioTest,
    Simulation,
]
RETURNED += [MarginalEffects, PooledResults, Summary, Table]


def public_objects(module=erpm):
    """Yield the name and the object of everything public, with the members of classes."""
    named = [(f"{module.__name__}.{name}", getattr(module, name)) for name in module.__all__]
    if module is erpm:
        named += [(cls.__name__, cls) for cls in RETURNED]
    for name, item in named:
        if inspect.ismodule(item):
            yield from public_objects(item)
            continue
        yield name, item
        if inspect.isclass(item):
            ours = [base for base in item.__mro__ if base.__module__.startswith("erpm")]
            for member in sorted({key for base in ours for key in members(base) if key[0] != "_"}):
                yield f"{name}.{member}", getattr(item, member, None)


def members(cls):
    """The names that a class defines, declares as fields, or sets on its instances."""
    assigned = [
        node.attr
        for node in ast.walk(ast.parse(inspect.getsource(cls)))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    ]
    return [*vars(cls), *inspect.get_annotations(cls), *assigned]


def needs_docstring(item):
    return callable(item) or isinstance(item, property | cached_property)


def describe(name, item):
    returned = item in RETURNED or name.endswith("Results")
    if not callable(item) or returned or (inspect.isclass(item) and issubclass(item, Exception)):
        return name
    signature = inspect.signature(item)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return name + str(signature.replace(parameters=bare, return_annotation=signature.empty))


def public_api():
    return sorted(describe(name, item) for name, item in public_objects())


if __name__ == "__main__":
    RECORD.write_text("\n".join(public_api()) + "\n")
