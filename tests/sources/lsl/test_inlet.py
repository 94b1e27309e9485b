"""Real streams, read through a pylsl whose internals are not those that we know."""

import ctypes
import uuid
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest

from streamstage.sources.lsl import inlet
from streamstage.sources.lsl.source import LslOptions, LslSource
from tests.processes import wait_for
from tests.wire import outlet

LIBRARY = pylsl.lib.lib


def library(**changes):
    calls = {name: getattr(LIBRARY, name) for name in ("lsl_pull_chunk_d", PARSE)} | changes
    return {"lib": SimpleNamespace(lib=SimpleNamespace(**{k: v for k, v in calls.items() if v}))}


class WithAnotherHandle:
    def __init__(self, *arguments, **options):
        self._real = pylsl.StreamInlet(*arguments, **options)
        self.obj = self._real.obj.value

    def __getattr__(self, name):
        return getattr(self._real, name)


PARSE = "lsl_streaminfo_from_xml"
SLOWER, LOSSY = "processor time", "unread"
CHANGES = {
    "none": ({}, []),
    "no library": ({"lib": None}, [LOSSY, SLOWER]),
    "no pull": (library(lsl_pull_chunk_d=None), [SLOWER]),
    "other arguments": (
        library(lsl_pull_chunk_d=ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double)(int)),
        [SLOWER],
    ),
    "no check": ({"util": None}, [SLOWER]),
    "another check": ({"util": SimpleNamespace(handle_error=lambda code: code.value)}, [SLOWER]),
    "another handle": ({"StreamInlet": WithAnotherHandle}, [SLOWER]),
    "no parser": (library(**{PARSE: None}), [LOSSY]),
    "no info from a handle": ({"StreamInfo": lambda name: None}, [LOSSY]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_every_sample_arrives_whatever_became_of_pylsls_internals(change, monkeypatch, caplog):
    changes, costs = CHANGES[change]
    monkeypatch.setattr(inlet, "load_pylsl", lambda: SimpleNamespace(**vars(pylsl) | changes))
    inlet._warn_once.cache_clear()
    name, blocks = uuid.uuid4().hex, []
    sender = outlet(name)
    source = LslSource(name, LslOptions())
    wait_for(source.connect)
    sent, stamps = np.arange(5000.0)[:, None], 100 + np.arange(5000) / 256
    sender.push_chunk(sent, stamps.tolist())
    wait_for(lambda: blocks.extend(source.read(0.1)) or sum(len(b.samples) for b in blocks) >= 5000)
    assert not source.read(0.05)
    source.close()
    np.testing.assert_array_equal(np.concatenate([b.samples for b in blocks]), sent, strict=True)
    np.testing.assert_array_equal(np.concatenate([b.stamps for b in blocks]), stamps)
    warnings = [message for message in caplog.messages if "pylsl" in message]
    assert all(cost in warning for cost, warning in zip(costs, warnings, strict=True))
