"""Moved to `core.schemes.common.metrics`."""

from core.schemes.common.metrics import arrivals as arrivals
from core.schemes.common.metrics import device_traffic as device_traffic
from core.schemes.common.metrics import from_origin as from_origin
from core.schemes.common.metrics import link_load as link_load
from core.schemes.common.metrics import metrics as metrics
from core.schemes.common.metrics import requested_traffic as requested_traffic
from core.schemes.common.metrics import station_cost as station_cost
from core.schemes.common.metrics import station_problem as station_problem
