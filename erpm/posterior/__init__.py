"""Internal: the posterior of an ERPM, on the frame in `erpm.bayes`."""
