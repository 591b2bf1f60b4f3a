"""Moved to `core.settings`."""

from core.settings import LearningSettings as LearningSettings
from core.settings import Social as Social
