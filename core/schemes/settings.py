"""Moved to `core.settings`."""

from core.settings import PlannerSettings as PlannerSettings
