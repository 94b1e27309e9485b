import threading

import numpy as np

from streamstage.daemon.baton import Baton
from streamstage.daemon.bed.connection import Connection
from streamstage.sources.lsl.source import LslOptions, LslSource
from tests.processes import wait_for
from tests.wire import outlet


def test_a_backlog_is_handed_on_in_portions_and_counts_as_signal_until_it_is_through():
    sender = outlet("backlog", rate=100)
    intake = Connection("bed", "lsl:backlog", LslSource("backlog", LslOptions()), alone=True)
    intake.accept(wait_for(intake.connect))
    sent = np.arange(60_000.0)[:, None]
    sender.push_chunk(sent)
    wait_for(lambda: intake.source._connection.inlet._inlet.samples_available() == len(sent))
    portions = []
    while sum(map(len, portions)) < len(sent):
        intake.heard = 0
        portions.append(np.vstack([block.samples for block in intake.read()]))
        assert intake.heard
    assert max(map(len, portions)) < 60 * 100
    np.testing.assert_array_equal(np.vstack(portions), sent)


def test_a_bed_that_hangs_in_its_turn_holds_up_no_other():
    baton, done = Baton(), threading.Event()

    def other():
        with baton.turn():
            done.set()

    with baton.turn():
        threading.Thread(target=other).start()
        assert done.wait(60)
