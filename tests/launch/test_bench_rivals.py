import numpy as np
import pytest

from launch.bench import rivals
from launch.bench.request_logs import LOG_KINDS
from protocol.errors import InputError


def log_of(kind):
    return LOG_KINDS[kind](np.random.default_rng(1), 4000)


@pytest.mark.parametrize("kind", LOG_KINDS)
def test_a_log_repeats_with_its_seed_and_has_about_the_asked_length(kind):
    assert np.array_equal(log_of(kind).content, log_of(kind).content)
    assert 2000 < len(log_of(kind).user) < 6000


def test_nobody_asks_twice_for_a_rating():
    log = log_of("no-repeats")
    assert len(set(zip(log.user.tolist(), log.content.tolist(), strict=True))) == len(log.user)


def test_a_few_huge_files_have_most_of_the_bytes():
    log = log_of("huge-files")
    assert np.sort(log.size)[-25:].sum() > 0.75 * log.size.sum()


def test_adaptive_keeps_up_with_the_best_rival_where_a_fixed_plan_fails(capsys):
    rivals.command(kinds="short-lived", requests=2000)
    mean = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("mean"))
    adaptive, optimized, *policies, _ = map(float, mean.split()[1:])
    assert adaptive > max(policies) - 5 > optimized


def test_an_unknown_kind_is_named():
    with pytest.raises(InputError, match="did you mean 'steady'"):
        rivals.command(kinds="stedy")
