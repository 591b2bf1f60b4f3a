"""Moved to `tests.core.inputs`."""

from tests.core.inputs import input_of, network_of, random_input, table

survey_of, random_survey = input_of, random_input
__all__ = ["network_of", "random_survey", "survey_of", "table"]
