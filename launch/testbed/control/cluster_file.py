from launch.testbed.cluster_file import NAME, read_access
from launch.testbed.control.connection import connect

__all__ = ["NAME", "connect", "read_access"]
