"""`edgecache simulate`."""

from launch.garbage_collection import collect_rarely
from launch.options import Force, Out, Overrides, ScenarioFile, Scheme, Verbose


def command(
    source: ScenarioFile,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Count hits and misses quickly, without agents, real bytes or faults."""
    from launch.results.files import check_not_a_result
    from launch.results.summary import print_summary
    from launch.scenario.load import load_scenario
    from launch.simulator.simulate import simulate_to_folder
    from launch.telemetry.progress import progress_display

    collect_rarely()
    check_not_a_result(source, out)
    scenario = load_scenario(source, scheme, overrides or ())
    with progress_display() as progress:
        report, folder = simulate_to_folder(scenario, out, force, progress)
    print_summary(report, folder, verbose)
