"""Set the selfish policies against the built-in ones, on the demo or on the scenario given."""

import sys

import edgecache

base = edgecache.load_scenario(sys.argv[1] if len(sys.argv) > 1 else "demo")
print("devices    stations   predicted  measured")
for devices, stations in (("selfish", "selfish"), ("selfish", "optimized"), ("optimized", "optimized")):
    changes = {"scheme": "optimized", "planner.devices": devices, "planner.stations": stations}
    scenario = edgecache.change_scenario(base, changes)
    predicted = edgecache.evaluate(scenario, edgecache.plan(scenario).placement).traffic_offload
    measured = edgecache.simulate(scenario)["measured"]["traffic_offload"]
    print(f"{devices:<10} {stations:<10} {predicted:9.3f} {measured:9.3f}")
