"""The flat records that the compiled code reads, under the names that the sampler's plan uses."""

from erpm.terms.kernels import KernelRecord as Record
from erpm.terms.kernels import affiliation_mates

__all__ = ["Record", "affiliation_mates"]
