"""Reads `cov_type` and `cluster`, and tells the user where they fall short."""

from typing import Any

from erpm.data.clusters import Clusters, clusters_of_blocks, clusters_of_column
from erpm.errors import DataError, DataWarning, ERPMError, warn
from erpm.estimation.fit import Fit
from erpm.runtime.settings import one_of
from erpm.terms.specification import Specification


def read_clusters(specification: Specification, cov_type: str, cluster: Any) -> Clusters | None:
    layout, options = specification.design.layout, specification.options
    if one_of("cov_type", cov_type, ("nonrobust", "cluster")) == "nonrobust":
        if cluster is not None:
            raise ERPMError("cluster= has no effect by itself. Add cov_type='cluster'.")
        return None
    if cluster is None and options["by"] is None:
        waves = " Waves of the same actors are not independent." if options["wave"] else ""
        raise DataError(
            "Robust errors need several independent partitions, such as classes or villages, and "
            f"this model has no by=.{waves} Name the column that tells them apart in "
            "ERPM(by=...), or use cov_type='nonrobust'."
        )
    name = options["by"] if cluster is None else cluster
    for option, field in (("by", "series"), ("wave", "step")):
        if type(name) is type(options[option]) and name == options[option]:
            return clusters_of_blocks(layout, str(name), field)
    column = specification.column("cluster", name)
    if column is None:
        raise DataError(
            f"A loaded model does not hold the column {name!r}. Build the model anew from its data."
        )
    return clusters_of_column(layout, str(name), column)


def warn_of_doubts(fit: Fit) -> None:
    for doubt in () if fit.clusters is None else fit.clusters.doubts:
        warn(doubt, DataWarning)
