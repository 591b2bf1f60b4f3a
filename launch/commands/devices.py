"""`edgecache devices`."""

from launch.options import AgentNumber, ClusterFolder


def command(folder: ClusterFolder, number: AgentNumber) -> None:
    """Start one pool of devices for a waiting `edgecache core`."""
    from launch.testbed.cluster_file import read_access
    from launch.testbed.hosts.remote_supervisor import supervise
    from protocol.names import pool_name

    supervise(read_access(folder), pool_name(number))
