"""Moved to `core.settings`."""

from core.settings import OnlineSettings as OnlineSettings
