"""`edgecache bs`."""

from launch.options import AgentNumber, ClusterFolder


def command(folder: ClusterFolder, number: AgentNumber) -> None:
    """Start one base station for a waiting `edgecache core`."""
    from launch.testbed.control.cluster_file import read_access
    from launch.testbed.hosts.remote_supervisor import keep
    from protocol.names import station_name

    keep(read_access(folder), station_name(number))
