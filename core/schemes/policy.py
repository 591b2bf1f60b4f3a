"""Moved to `core.schemes.common.policy`."""

from core.schemes.common.policy import DevicePlan as DevicePlan
from core.schemes.common.policy import Job as Job
from core.schemes.common.policy import StationPlan as StationPlan
from core.schemes.common.policy import StationProblem as StationProblem
