"""Moved to `core.schemes.programs.devices`."""

from core.schemes.programs.devices import Choices as Choices
from core.schemes.programs.devices import DeviceGains
from core.schemes.programs.devices import group_choices as group_choices
from core.schemes.programs.devices import hold_chosen as hold_chosen
from core.schemes.programs.devices import linear_program as linear_program

DeviceCaches = DeviceGains
