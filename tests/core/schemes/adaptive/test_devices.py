import numpy as np
import pytest
from scipy.sparse import csr_array

from core.schemes.adaptive.devices import place_devices
from core.schemes.common.policy import SchemeJob
from core.settings import PlanSettings
from protocol.messages.lists import Holdings


def place(savings, sharing=0.0, held=None, unstored=0.0):
    users, contents = np.shape(savings)
    chosen = place_devices(
        csr_array(np.array(savings, float)),
        csr_array(sharing * (1 - np.eye(users))),
        np.full(contents, 10),
        np.full(users, 10),
        held,
        np.full(contents, unstored),
        SchemeJob(settings=PlanSettings()),
    )
    return list(zip(chosen.holder.tolist(), chosen.content.tolist(), strict=True))


def test_neighbors_who_often_meet_hold_different_contents():
    assert place([[5, 4], [5, 4]]) == [(0, 0), (1, 0)]
    assert {content for _, content in place([[5, 4], [5, 4]], sharing=0.5)} == {0, 1}


@pytest.mark.parametrize(
    ("newcomer", "unstored", "content"), [(1.05, 0, 0), (1.2, 0, 1), (2, 1, 0), (2.2, 1, 1)]
)
def test_a_push_must_pay_for_the_cellular_link_and_any_backhaul(newcomer, unstored, content):
    assert place([[1, newcomer]], held=Holdings.of([0], [0]), unstored=unstored) == [(0, content)]


def test_devices_that_take_one_content_share_the_price_of_fetching_it():
    assert place([[0.5]], held=Holdings.of(), unstored=1) == []
    assert len(place([[0.5]] * 8, held=Holdings.of(), unstored=1)) == 8
