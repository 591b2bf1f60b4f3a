"""Moved to `launch.options`."""

from launch.options import Force, Out, Overrides, ScenarioFile, Scheduler, Scheme

__all__ = ["Force", "Out", "Overrides", "ScenarioFile", "Scheduler", "Scheme"]
