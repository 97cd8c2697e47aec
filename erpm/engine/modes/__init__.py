"""Finds modes that chains from the data would never visit, and judges whether they matter."""

from erpm.engine.modes.survey import Mode, Survey, survey_modes

__all__ = ["Mode", "Survey", "survey_modes"]
