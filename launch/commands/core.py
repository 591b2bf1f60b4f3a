"""`edgecache core`."""

from launch.options import Force, Host, Keep, Mqtt, Out, Overrides, ScenarioFile, Scheme


def command(
    scenario: ScenarioFile,
    scheme: Scheme = None,
    out: Out = None,
    overrides: Overrides = None,
    force: Force = False,
    keep: Keep = False,
    mqtt: Mqtt = None,
    host: Host = None,
) -> None:
    """Start the core alone, and run once each `bs` and `devices` has been started by hand."""
    from launch.scenario.load import load_scenario
    from launch.testbed.launching import launch

    launch(load_scenario(scenario, scheme, overrides or ()), out, force, keep, mqtt, host, by_hand=True)
