"""`edgecache plan`: placements and predicted metrics, with no agents."""

from typing import TYPE_CHECKING

from launch.options import Force, Out, Overrides, ScenarioFile, Scheme, Verbose
from protocol.notes import WarningNote

if TYPE_CHECKING:
    from core.schemes.table import PlacementPolicy

_CACHES = {"devices": "devices", "stations": "base stations"}


def command(
    source: ScenarioFile,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Plan the caches and predict the metrics, without starting agents."""
    from msgspec.structs import replace

    from core.planning import estimated, model_for
    from core.schemes.common.metrics import arrivals
    from core.schemes.common.policy import SchemeJob
    from core.schemes.solve import solve
    from core.schemes.table import find_policies
    from launch.results.files import (
        check_folder,
        check_not_a_result,
        prepare_folder,
        write_json,
        write_placement,
    )
    from launch.results.notes import with_warnings
    from launch.results.report import plan_report
    from launch.results.summary import print_summary
    from launch.scenario.load import load_scenario
    from launch.telemetry.progress import progress_display
    from launch.workloads.build import checked_workload

    check_not_a_result(source, out)
    scenario = load_scenario(source, scheme, overrides or ())
    settings, network = scenario.plan_settings(), scenario.network.build()
    check_folder(out, force)
    if out is not None:
        prepare_folder(out, "plan", force=False, owned=())
    with progress_display() as progress:
        workload = checked_workload(scenario, progress)
        job = SchemeJob.start(settings, progress, planner_input=workload.planner_input)
        model = model_for(job, workload.planner_input, network)
        plan = estimated(solve(model, job), model, job)
        progress("writing the plan", 0)
        # Only now, so that a refusal or a failed policy leaves earlier results as they were.
        folder = prepare_folder(out, "plan", force, inputs=scenario.input_files())
        placement, routes = plan.placement, plan.placement.routes
        if len(routes):
            asked = arrivals(model, placement.devices)[routes.station, routes.content] > 0
            placement = replace(placement, routes=routes.take(asked))
        policies = find_policies(settings)
        online = [policy for policy in policies if policy.scheme.eviction]
        if len(online) < len(policies):
            write_placement(folder, workload, placement, with_routes=True)
        report = plan_report("plan", scenario, workload, plan)
        if online:
            report["notes"].append(_online_note(online))
        report = with_warnings(report)
        write_json(folder / "report.json", report)
    print_summary(report, folder, verbose)


def _online_note(online: "list[PlacementPolicy]") -> str:
    caches = " and ".join(f"the {_CACHES[policy.level]} ({policy.name})" for policy in online)
    return WarningNote(
        f"There is no placement for {caches}, and so no prediction: these caches fill online, as requests "
        "arrive. Use `edgecache simulate` to measure them."
    )
