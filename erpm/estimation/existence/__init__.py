"""Whether the likelihood has one finite maximum, checked before any long run.

A point is the statistics of an allowed partition less the observed ones. The terms are identified
if the points span every direction. The estimate is finite if 0 lies inside their hull.

1. Try partitions near the observed one (neighbours.py). For nearly all models their points prove
   both, in a few milliseconds.
2. Where some weighted sum of terms has not varied, look for a partition in which it does
   (identification.py): among all partitions if a recursion can reach them, and otherwise by
   putting together the actors on whom the terms could differ (rare_groups.py). A sum that still
   has not varied is an `IdentificationError`.
3. Where no point has gone beyond 0 in some direction, bound how far any partition can go
   (finiteness.py): for each term alone, and then for weighted sums, by the recursion or by the
   bounds of bounds.py and compositions.py. A bound that the data attain is a proof, and an
   `InfiniteEstimateError`. Without one, the fit goes ahead.

All limits are on work and all draws have one seed, so a model always gets the same verdict.
"""

from erpm.estimation.existence.finiteness import check_finite

__all__ = ["check_finite"]
