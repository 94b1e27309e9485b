"""A backlog and a replay through a real LSL stream, where only their stamps tell them apart."""

import time
import uuid

import numpy as np
import pytest

from streamstage.base.liblsl import load_pylsl
from streamstage.pipeline.assembly import Pipeline
from streamstage.pipeline.events import Cued, Gated, Staged
from streamstage.pipeline.plan import Moment
from streamstage.sources.lsl.source import LslOptions, LslSource
from tests.pipeline.nights import deep, plan
from tests.processes import wait_for
from tests.wire import outlet


@pytest.mark.parametrize(("first_stamp", "cued"), [(-310, False), (0, True)])
def test_five_minutes_at_once_are_cued_only_if_they_are_not_of_the_past(first_stamp, cued):
    name, events = uuid.uuid4().hex, []
    sender, source = outlet(name, rate=100, form="double64"), LslSource(name, LslOptions())
    pipeline = Pipeline(wait_for(source.connect), plan())
    wait_for(sender.have_consumers)
    stamps = load_pylsl().local_clock() + first_stamp + np.arange(30_100) / 100
    sender.push_chunk(deep()[:30_100, None], stamps.tolist())

    def is_staged():
        blocks, now = source.read(0.1), time.time()
        for block in blocks:
            timing = {"arrival": now, "clock_offset": source.clock_offset}
            events.extend(pipeline.push(block, Moment(time.time()), **timing))
        return sum(isinstance(event, Staged) for event in events) == 10

    wait_for(is_staged)
    source.close()
    assert any(isinstance(event, Gated) and event.state.open for event in events) == cued
    assert any(isinstance(event, Cued) for event in events) == cued
