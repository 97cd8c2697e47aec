"""Internal: what all Bayesian models share. A model supplies a `Sampler`, in sampler.py."""
