"""The kernel families: plain data that says what the compiled code computes for one group.

Arrays have one entry for each row of the layout, and a kernel is only ever asked about rows of one
block. Level codes count from 0. Sparse matrices are CSR with sorted indices and no stored zeros.
"""

# Each module lists its own families, so that adding one does not touch this file.
# ruff: noqa: F403
from erpm.terms.kernels.base import *
from erpm.terms.kernels.custom import *
from erpm.terms.kernels.levels import *
from erpm.terms.kernels.numbers import *
from erpm.terms.kernels.pairs import *
from erpm.terms.kernels.relations import *
from erpm.terms.kernels.sizes import *
from erpm.terms.kernels.weights import *
