import numpy as np

from streamstage.daemon.bed.connection import Connection
from streamstage.daemon.config import BedConfig
from tests.processes import wait_for
from tests.wire import outlet


def test_a_backlog_is_handed_on_in_portions_and_counts_as_signal_until_it_is_through():
    sender = outlet("backlog", rate=100)
    connection = Connection(BedConfig(source="lsl:backlog"), beds=1, refuse=True)
    connection.accept(wait_for(connection.connect))
    sent = np.arange(60_000.0)[:, None]
    sender.push_chunk(sent)
    wait_for(lambda: connection.source._connection.inlet._inlet.samples_available() == len(sent))
    portions = []
    while sum(map(len, portions)) < len(sent):
        connection.heard = 0
        portions.append(np.vstack([block.samples for block in connection.read()]))
        assert connection.heard
    assert max(map(len, portions)) < 60 * 100
    np.testing.assert_array_equal(np.vstack(portions), sent)
