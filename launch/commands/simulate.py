"""`edgecache simulate`."""

from contextlib import closing

from launch.options import Force, Out, Overrides, ScenarioFile, Scheme


def command(
    source: ScenarioFile,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Serve the requests of `run` in one process, with no bytes moved."""
    from launch.results.files import RequestsFile, check_folder, prepare_folder, write_json, write_placement
    from launch.results.summary import print_summary
    from launch.scenario.load import load_scenario
    from launch.simulator.simulate import simulate
    from launch.telemetry.progress import progress_display
    from launch.workloads.build import build_workload

    scenario = load_scenario(source, scheme, overrides or ())
    check_folder(out, force)
    with progress_display() as progress:
        workload = build_workload(scenario, progress)
        folder = prepare_folder(out, "simulate", force, inputs=scenario.input_files())
        simulation = simulate(scenario, workload, progress)
        progress("writing the results", 0)
        write_placement(folder, workload, simulation.plan.placement, with_routes=False)
        with closing(RequestsFile(folder, workload)) as requests:
            requests.extend(simulation.served, len(workload.requests))
        write_json(folder / "report.json", simulation.report)
    print_summary(simulation.report, folder)
