"""docs/study.md, step by step. The EEG is simulated, so it says nothing about accuracy."""

import re
from pathlib import Path

import numpy as np

from replay.lsl_player import LslPlayer
from replay.simulator import simulate_eeg
from streamstage import open_night
from streamstage.base.blocks import Block
from streamstage.base.channels import Channel
from tests.commands import invoke, rows_of
from tests.edf_files import write_edf
from tests.manual.guide import Guide, running
from tests.processes import wait_for
from tests.pulse import pulse_server

STAGES = ["W"] * 4 + ["N2"] * 6 + ["N3"] * 12 + ["N2"] * 2
DEPTH = np.repeat([1.5 if stage == "N3" else 1 for stage in STAGES], 3000)
LEAD = DEPTH * simulate_eeg(STAGES, seed=3)
EPOCHS = LEAD.reshape(len(STAGES), -1)


def record_a_night(guide, commands, server):
    """Returns whether the sleeper heard anything."""
    start, lights_off, lights_on = commands

    def night():
        yield Block(EPOCHS[:3].reshape(-1, 1))
        name = wait_for(lambda: (status := guide.status())["epochs"] and status["night"])
        invoke(*lights_off)
        # So fast a replay closes the gate on many a cue, so deep sleep lasts until one is whole.
        for epoch in [*EPOCHS[3:10], *np.tile(EPOCHS[10:22], (50, 1))]:
            yield Block(epoch[:, None])
            if any(cue.outcome == "delivered" for cue in open_night(name, "nights").cues):
                break
        invoke(*lights_on)

    # Not marked as simulated, since the export would then leave the nights out.
    amplifier = LslPlayer("Amplifier", [Channel("Fpz-M1", 100, "uV", kind="EEG")])
    with server.record() as speaker:
        with running([*start, "--new-night"]):
            amplifier.play(night(), speed=300, linger=0)
        return bool(speaker.sounds(ended=False))


def test_a_researcher_gets_from_a_protocol_to_a_table(set_time_zone):
    guide = Guide("study.md")
    Path("study.toml").write_text(*guide.blocks("toml"))
    write_edf("pilot.edf", LEAD)
    Path("pilot.hypnogram.csv").write_text("\n".join(["stage", *STAGES]))
    rehearsed = guide.follow("rehearse").stdout
    guide.shows(rehearsed)
    lower, higher = map(int, re.search(r"Cues +(\d+) +(\d+)", rehearsed).groups())
    assert lower > higher > 0
    assert not Path("nights").exists()

    heard = []
    with pulse_server() as server:
        assert "pink at 0.05" in guide.follow("sound").stdout
        evening = [guide.take(name) for name in ("run", "note", "note")]
        for hours in -12, 12:  # a day apart
            set_time_zone(60 * hours)
            for sleeper in "S01", "S02":
                commands = [[word.replace("S01", sleeper) for word in one] for one in evening]
                heard.append(record_a_night(guide, commands, server))
    assert heard == [False, True, True, False]

    guide.follow("report")
    blind = rows_of(Path("blind.csv").read_text())
    assert [row["sleeper"] for row in blind] == ["S01", "S02"] * 2
    assert all(int(row["cues"]) and float(row["good_percent"]) > 80 for row in blind)
    assert {row["real_cues"] + row["sham_cues"] for row in blind} == {""}

    guide.follow("unblind")
    guide.shows(guide.follow("allocation", "--yes").stdout)
    guide.follow("report")
    table = rows_of(Path("study.csv").read_text())
    assert [(int(x["real_cues"]) > 0, int(x["sham_cues"]) == 0) for x in table] == [
        (real, real) for real in heard
    ]
    named = re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|[^|]+", guide.text)))
    assert len(named) > 5 and all(row[column] for row in table for column in named)

    guide.follow("export")
    exported = [path.name for path in Path("dataset").rglob("*_eeg.[eb]df")]
    assert len(exported) == 4 and "S01" not in str(exported)
    guide.assert_followed()
