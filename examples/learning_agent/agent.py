"""A learning agent: the score of a content at a base station is a linear function of a few features."""

import numpy as np

import edgecache

FEATURES = ("lately here", "lately anywhere", "always anywhere", "stored here", "stored elsewhere", "home")


class LinearAgent(edgecache.PlacementAgent):
    def __init__(self, weights):
        self.weights = np.array(weights, float)
        self.lately = self.always = 0

    def act(self, observation):
        requests, stored = observation["requests"], observation["stored"]
        self.lately = self.lately / 2 + requests / max(requests.sum(), 1)
        self.always = self.always + requests
        stations, contents = np.indices(requests.shape)
        features = np.broadcast_arrays(
            popularity(self.lately),
            popularity(self.lately.sum(axis=0)),
            popularity(self.always.sum(axis=0)),
            stored,
            stored.sum(axis=0) > stored,
            contents % len(requests) == stations,  # without it, all would choose the same contents
        )
        value = np.tensordot(self.weights, features, 1)
        return 0.5 + np.arctan(value) / np.pi


def popularity(counts):
    return np.log1p(counts / max(counts.mean(), 1e-9))
