"""Train the agent by the cross-entropy method, and compare it with built-in schemes on unseen seeds."""

import json
import sys
from pathlib import Path

import numpy as np
from agent import FEATURES, LinearAgent

import edgecache

SCENARIO = Path(__file__).with_name("scenario.toml")
TRAINING_SEEDS, TEST_SEEDS = (1, 2, 3), (101, 102, 103, 104, 105)


def episode(env, seed, weights):
    """The mean reward of one pass through the workload."""
    agent, rewards, over = LinearAgent(weights), [], False
    observation, _ = env.reset(seed=seed)
    while not over:
        observation, reward, over, _, _ = env.step(agent.act(observation))
        rewards.append(reward)
    return np.mean(rewards)


def train(generations=9, population=24):
    env, random = edgecache.PlacementEnv(SCENARIO), np.random.default_rng(0)
    mean, spread = np.zeros(len(FEATURES)), np.ones(len(FEATURES))
    for generation in range(generations):
        seed = TRAINING_SEEDS[generation % len(TRAINING_SEEDS)]
        tried = random.normal(mean, spread, (population, len(FEATURES)))
        rewards = np.array([episode(env, seed, weights) for weights in tried])
        best = tried[np.argsort(rewards)[-population // 4 :]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.05
        print(
            f"generation {generation + 1:2}, seed {seed}: mean reward {rewards.mean():.3f}", file=sys.stderr
        )
    return mean.round(3).tolist()


def compare(weights, seeds=TEST_SEEDS):
    rivals = {
        "agent": {"scheme": LinearAgent, "parameters.weights": weights},
        "lru": {"scheme": "lru"},
        "lru, one copy": {"scheme": "lru", "online.copies": "one"},
        "s3fifo": {"scheme": "s3fifo"},
        "s3fifo, one copy": {"scheme": "s3fifo", "online.copies": "one"},
        "optimized": {"scheme": "optimized"},
    }
    print(f"{'net offload, seed':18}", *(f"{seed:6}" for seed in seeds), "  mean")
    for name, keys in rivals.items():
        scenarios = [edgecache.change_scenario(SCENARIO, keys | {"seed": seed}) for seed in seeds]
        offloads = [edgecache.simulate(scenario)["net_offload"] for scenario in scenarios]
        print(f"{name:18}", *(f"{offload:6.1%}" for offload in (*offloads, np.mean(offloads))))


if __name__ == "__main__":
    trained = train()
    compare(trained)
    print("\nTo run it on the live agents:")
    scheme, weights = f"{SCENARIO.with_name('agent.py')}:LinearAgent", json.dumps(trained)
    print(f"edgecache run {SCENARIO} --scheme {scheme} --set 'parameters.weights={weights}'")
