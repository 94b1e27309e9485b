import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamstage.loop.cue_settings import CueSettings
from streamstage.loop.cues import Cue
from streamstage.loop.sham_nights import Turn


def cue(night="monday", turn=0, **settings):
    return Cue(CueSettings(name="c", gate="g", **settings), night, lambda: Turn("ada", turn))


def fire(one, count, *, start=0, gate_sham=False):
    times = range(start, start + 60 * count, 60)
    return [one.fire(at, at - 0.1, open_for=at, gate_sham=gate_sham) for at in times]


def shams(firings):
    return [firing.sham for firing in firings]


@given(st.integers(), st.integers(1, 6))
def test_every_two_blocks_of_cues_hold_one_real_and_one_sham(seed, block):
    drawn = shams(fire(cue(sham=0.5, sham_block=block, seed=seed), 8 * block))
    blocks = [set(drawn[at : at + block]) for at in range(0, len(drawn), block)]
    assert all(len(one) == 1 for one in blocks)
    assert all(first != second for first, second in zip(blocks[::2], blocks[1::2], strict=True))


def test_any_share_comes_out_even():
    assert sum(shams(fire(cue(sham=0.3, sham_block=1), 100))) == 30
    assert all(shams(fire(cue(sham=1), 10)))
    assert not any(shams(fire(cue(), 10)))


def test_blocks_of_time_split_the_time_that_the_gate_is_open():
    drawn = shams(fire(cue(sham=0.5, sham_by="time", sham_block=180), 60))
    assert sum(drawn) == 30
    assert all(len(list(run)) in (3, 6) for _, run in itertools.groupby(drawn))


def test_blocks_of_nights_make_each_night_one_thing_and_each_pair_both():
    nights = [set(shams(fire(cue(str(n), n, sham=0.5, sham_by="nights"), 12))) for n in range(8)]
    assert all(len(night) == 1 for night in nights)
    assert all(first != second for first, second in zip(nights[::2], nights[1::2], strict=True))


def test_shams_differ_from_night_to_night():
    first, again, second = (
        shams(fire(cue(night, sham=0.5, sham_block=1), 40)) for night in ("mon", "mon", "tue")
    )
    assert first == again != second


def test_a_sham_opening_makes_every_cue_a_sham():
    assert all(shams(fire(cue(), 5, gate_sham=True)))


def test_each_round_holds_every_sound_once_and_says_nothing_of_the_shams():
    plain, shammed = (
        [f.sound for f in fire(cue(sound=("a", "b", "c"), sham=sham), 30)] for sham in (0, 0.5)
    )
    rounds = [tuple(plain[at : at + 3]) for at in range(0, 30, 3)]
    assert all(sorted(one) == ["a", "b", "c"] for one in rounds)
    assert len(set(rounds)) > 1
    assert shammed == plain


def test_volume_rises_to_its_cap_and_backs_off_once_after_an_arousal():
    one = cue(sound="pink", volume=0.1, volume_step=0.1, max_volume=0.35)
    assert [firing.volume for firing in fire(one, 5)] == [0.1, 0.2, 0.3, 0.35, 0.35]
    one.aroused(245)
    one.aroused(250)
    assert [firing.volume for firing in fire(one, 2, start=300)] == [0.175, 0.275]
    one.aroused(395)  # too long after the cue to be its doing
    assert fire(one, 1, start=420)[0].volume == 0.35


def test_without_a_step_the_volume_returns_to_where_it_was_set_and_no_further():
    one = cue(sound="pink", volume=0.2, max_volume=0.5)
    fire(one, 1)
    one.aroused(3)
    volumes = [firing.volume for firing in fire(one, 8, start=60)]
    assert volumes == pytest.approx([0.1, 0.12, 0.14, 0.16, 0.18, 0.2, 0.2, 0.2])


def test_a_cue_keeps_its_pause_its_most_and_its_time_after_sleep_onset():
    one = cue(pause=5, most=2, after_onset=100)
    assert [one.is_due(at, since) for at, since in ((500, None), (149, 50), (150, 50))] == [
        False,
        False,
        True,
    ]
    fire(one, 1, start=150)
    assert [one.is_due(at, 50) for at in (154.9, 155)] == [False, True]
    fire(one, 1, start=155)
    assert not one.is_due(9000, 50)


def test_a_restart_goes_on_as_if_there_had_been_none():
    settings = {"sound": ("a", "b", "c"), "sham": 0.5, "volume_step": 0.01, "max_volume": 1}
    whole, resumed = cue(**settings), cue(**settings)
    before = fire(whole, 7)
    whole.aroused(365)
    resumed.resume(before, [65, 365])
    assert fire(resumed, 9, start=420) == fire(whole, 9, start=420)


@pytest.mark.parametrize(
    ("settings", "aim"),
    [({}, 0), ({"polarity": "negative"}, 180), ({"polarity": "negative", "phase": 30}, -150)],
)
def test_polarity_turns_the_aim_by_half_a_wave(settings, aim):
    assert CueSettings(name="c", gate="g", **settings).aim == aim


def test_a_volume_that_is_lowered_in_the_night_takes_effect_at_once():
    settings = {"sound": "pink", "volume_step": 0.01, "max_volume": 0.5}
    before, after = fire(cue(volume=0.2, **settings), 5), cue(volume=0.05, **settings)
    after.resume(before, [245])
    assert [firing.volume for firing in fire(after, 2, start=300)] == [0.05, 0.06]


def test_an_arousal_never_turns_the_volume_up():
    before, after = fire(cue(sound="pink", volume=0.01), 1), cue(sound="pink", volume=0.8)
    after.resume(before, [5])
    assert fire(after, 1, start=60)[0].volume == 0.01
