"""Exact constants, moments and independent draws."""

from erpm.engine.exact.costs import completion_cost, exact_cost
from erpm.engine.exact.model import ExactModel, completion_model, exact_model, size_model
from erpm.engine.exact.sizes import SizeLaw

__all__ = [
    "ExactModel",
    "SizeLaw",
    "completion_cost",
    "completion_model",
    "exact_cost",
    "exact_model",
    "size_model",
]
