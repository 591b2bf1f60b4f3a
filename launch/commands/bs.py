"""`edgecache bs`."""

from launch.options import AgentNumber, ClusterFolder


def command(folder: ClusterFolder, number: AgentNumber) -> None:
    """Start one base station for a waiting `edgecache core`."""
    from launch.testbed.cluster_file import read_access
    from launch.testbed.hosts.remote_supervisor import supervise
    from protocol.names import station_name

    supervise(read_access(folder), station_name(number))
