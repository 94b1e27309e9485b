import numpy as np

from streamstage.base.channels import Channel
from streamstage.base.montage import choose_montage
from streamstage.pipeline.electrode_status import ElectrodeStatus
from streamstage.pipeline.staging import MontageStager
from tests.signals import drift, eeg_like

NAMES = ("TP9", "AF7", "AF8", "TP10")
MUSE = choose_montage([Channel(name, 100, "uV") for name in NAMES], None, origin="")


def conditions(rows):
    """One for each second."""
    stager = MontageStager(MUSE, None)
    electrodes = ElectrodeStatus(MUSE, stager)
    return [(stager.push(part), electrodes.condition())[1] for part in rows.reshape(-1, 100, 4)]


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
