"""`edgecache plan`: placements and predicted metrics, with no agents."""

from launch.options import Force, Out, Overrides, ScenarioFile, Scheme


def command(
    source: ScenarioFile,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Plan the caches and predict the metrics, without starting agents."""
    from msgspec.structs import replace

    from core.model.build import build_model
    from core.planning import make_plan
    from core.schemes.metrics import arrivals
    from core.schemes.table import uses_raw_counts
    from launch.results.files import check_folder, prepare_folder, write_json, write_placement
    from launch.results.report import plan_report
    from launch.results.summary import print_summary
    from launch.scenario.load import load_scenario
    from launch.telemetry.progress import progress_display
    from launch.workloads.build import build_workload

    scenario = load_scenario(source, scheme, overrides or ())
    settings, network = scenario.plan_settings(), scenario.network.build()
    check_folder(out, force)
    if out is not None:
        prepare_folder(out, "plan", force=False, owned=())
    with progress_display() as progress:
        workload = build_workload(scenario, progress)
        plan = make_plan(workload.planner_input, network, settings, progress=progress)
        progress("writing the plan", 0)
        # Only now, so that a refusal or a failed policy leaves earlier results as they were.
        folder = prepare_folder(out, "plan", force, inputs=scenario.input_files())
        placement, routes = plan.placement, plan.placement.routes
        if len(routes):
            model = build_model(workload.planner_input, network, settings, uses_raw_counts(settings))
            asked = arrivals(model, placement.devices)[routes.station, routes.content] > 0
            placement = replace(placement, routes=routes.take(asked))
        write_placement(folder, workload, placement, with_routes=True)
        report = plan_report("plan", scenario, workload, plan)
        write_json(folder / "report.json", report)
    print_summary(report, folder)
