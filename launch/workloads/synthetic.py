"""`kind = "synthetic"`: MZipf popularity, Pareto sizes, and communities with tastes of their own."""

import numpy as np

from launch.scenario.scenario import Scenario
from launch.scenario.workload import WorkloadSettings
from launch.workloads.assemble import BareRequests, Contents, assemble, drawn_counts
from launch.workloads.draws import pick, stream, uniforms
from launch.workloads.findings import Findings
from launch.workloads.library import read_library
from launch.workloads.mobility import MobilityModel
from launch.workloads.people import People, numbered
from launch.workloads.workload import Workload
from protocol.progress import Progress
from protocol.tables import FloatArray, IdArray, IntArray

# With drift, this share of the contents is in circulation. It is the golden ratio so that a content
# which comes round again does not get a rank that it had before.
_IN_CIRCULATION = 0.618
_ACTIVITY_SIGMA = 1  # of the log-normal law. The busiest tenth of users then make about 40% of the requests
_HOUR = 3600


def synthetic_workload(scenario: Scenario, progress: Progress) -> Workload:
    settings, seed = scenario.workload, scenario.seed
    findings = Findings(generated=["requests", "contacts", "ties", "association"])
    if settings.library:
        catalog = read_library(settings.library, findings.skips("library"))
    else:
        catalog = Contents(numbered("c", settings.contents), _pareto_sizes(settings, seed))
        findings.generated.append("sizes")

    progress("moving users", 0.0)
    mobility = MobilityModel(settings, settings.users, scenario.network.base_stations, seed)
    people = People.observed(numbered("u", settings.users), mobility.contacts(), mobility.cells())

    progress("drawing requests", 0.3)
    generator = _RequestGenerator(settings, mobility.community, len(catalog.ids), seed)
    history, requests = drawn_counts(scenario, settings.users)
    replayed = generator.ask(0, requests, "replay")
    past = replayed if settings.learn == "all" else generator.ask(-history, history, "past")
    progress("drawing peers", 0.6)
    return assemble(scenario, people, catalog, past, replayed, findings, ask=generator.ask)


def mzipf(contents: int, skew: float, plateau: float) -> FloatArray:
    """Equation 1: the share of requests for each rank."""
    weight: FloatArray = ((np.arange(1, contents + 1, dtype=np.float64) + plateau) / (1 + plateau)) ** -skew
    return weight / float(weight.sum())


def _pareto_sizes(settings: WorkloadSettings, seed: int) -> IntArray:
    factor = 1 + stream(seed, "sizes").pareto(settings.pareto_shape, settings.contents)
    return np.minimum(factor * settings.min_size, settings.max_size).astype(np.int64)


class _RequestGenerator:
    """Who asks for what.

    The ranks lie shuffled on [0, 1), each as wide as its popularity, and each community has a stretch
    as wide as its share of the requests. A request falls within its community's stretch with the
    chance `taste`, else anywhere. So tastes differ, and yet all requests together follow (1) exactly.
    """

    def __init__(self, settings: WorkloadSettings, community: IdArray, contents: int, seed: int) -> None:
        self._settings, self._community, self._seed = settings, community, seed
        self._activity = stream(seed, "activity").lognormal(0, _ACTIVITY_SIGMA, len(community))
        self._width = np.bincount(community, self._activity) / self._activity.sum()
        self._edge = np.cumsum(self._width) - self._width
        ranks = max(1, round(contents * _IN_CIRCULATION)) if settings.drift else contents
        popularity = mzipf(ranks, settings.zipf_skew, settings.zipf_plateau)
        self._popularity = stream(seed, "ranks").permutation(popularity)
        self._turn = stream(seed, "turns").permutation(ranks)
        self._releases = stream(seed, "releases").permutation(contents).astype(np.int32)

    def ask(self, first: int, count: int, part: str) -> BareRequests:
        """Requests number `first` and on; those of the past have negative numbers."""

        def uniform(purpose: str) -> FloatArray:
            return uniforms(self._seed, first, count, part, purpose)

        gap = self._settings.request_interval / len(self._community)
        time = np.arange(first, first + count, dtype=np.float64) * gap
        user = pick(self._activity, uniform("user"))
        community, point = self._community[user], uniform("content")
        own = uniform("taste") < self._settings.taste
        point = np.where(own, self._edge[community] + point * self._width[community], point)
        content = self._holder(self._turn[pick(self._popularity, point)], time)
        return BareRequests(time, user, content, max(count, 1) * gap)

    def _holder(self, turn: IntArray, time: FloatArray) -> IdArray:
        """The content that holds a rank at a time. Ranks take turns to pass to the next release.

        A content holds its rank for 1 / `drift` hours. The next is the one that has been out of circulation
        longest, at first one that nobody has seen.
        """
        ranks, contents = len(self._turn), len(self._releases)
        released = np.floor(time * (self._settings.drift * ranks / _HOUR)) % (ranks * contents)
        oldest = released.astype(np.int64)
        return np.asarray(self._releases[(oldest + (turn - oldest) % ranks) % contents], np.int32)
