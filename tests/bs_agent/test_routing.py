from bs_agent.routing import choose_sources, missing_originals


def test_whole_holder_gives_the_originals_that_nobody_else_does():
    holders = {1: 0b111111, 2: 0b001100}
    assert choose_sources(6, 0b000001, [(1, 2), (2, 2)], holders, down=()) == {2: 0b001100, 1: 0b010010}


def test_station_that_is_down_is_passed_over_for_one_with_parity():
    holders = {1: 0b001100, 2: 0b110000}
    assert choose_sources(4, 0b000011, [(1, 4), (2, 4)], holders, down={1}) == {2: 0b110000}


def test_origin_gives_only_as_many_originals_as_parity_leaves_missing():
    assert missing_originals(4, 0b110001) == 0b0010
