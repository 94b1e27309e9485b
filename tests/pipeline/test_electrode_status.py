import numpy as np
import pytest

from streamstage.base.channels import Channel
from streamstage.base.montage import choose_montage
from streamstage.files.recordings import open_recording
from streamstage.pipeline.electrode_status import ElectrodeStatus
from streamstage.pipeline.staging import MontageStager
from tests.signals import drift, eeg_like

NAMES = ("TP9", "AF7", "AF8", "TP10")
MUSE = choose_montage([Channel(name, 100, "uV") for name in NAMES], None, origin="")


def conditions(rows, montage=MUSE):
    """One for each second."""
    stager = MontageStager(montage, None)
    electrodes = ElectrodeStatus(montage, stager)
    seconds = rows.reshape(-1, round(montage.rate), rows.shape[1])
    return [(stager.push(part), electrodes.condition())[1] for part in seconds]


def worn():
    return eeg_like(28)[:, None] * [-0.7, 0.3, 0.4, -0.7]


def test_a_lead_in_reserve_counts_as_soon_as_the_first_fails():
    rows = worn()
    rows[2000:, 1] = 800
    *_, before = conditions(rows[:2000])
    assert (before.quality, before.lead) == ("good", "AF7-TP10")
    for after in conditions(rows)[22:]:
        assert (after.quality, after.lead) == ("good", "AF8-TP9")
        assert after.electrodes["AF7"] in ("flat", "railed")


def test_noise_on_every_electrode_shows_before_the_first_epoch():
    rows = np.column_stack([30 * drift(28, 100, 0, seed=seed) for seed in range(4)])
    last = conditions(rows)[-1]
    assert {last.quality, *last.electrodes.values()} <= {"noisy", "no_contact"}


def test_a_headband_that_comes_off_is_told_before_any_epoch_is_refused():
    rows = eeg_like(149)[:, None] * [-0.7, 0.3, 0.4, -0.7]
    rows[12_000:] = np.random.default_rng(0).normal(0, 200, (2900, 4))
    qualities = [one.quality for one in conditions(rows)]
    assert "no_contact" not in qualities[:130]
    assert qualities[-1] == "no_contact"


@pytest.mark.parametrize("name", ["humming", "quiet", "drifting"])
def test_an_open_input_is_off_within_a_minute_and_until_it_is_worn_again(shared, name):
    recording = open_recording(shared / "faults" / f"off-{name}.edf")
    montage = recording.montage()
    rows = np.vstack([block.samples for block in recording.blocks(montage.picks)])
    seconds = rows.reshape(2400, -1, 1)
    rows = np.vstack([*seconds[900:1800], *seconds[:90]])
    off = [one.quality == "no_contact" for one in conditions(rows, montage)]
    assert not any(off[:300] + off[-45:])
    assert off.index(True) < 360
    assert all(off[off.index(True) : 900])
