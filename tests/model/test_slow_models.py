"""A network that takes its time, beside everything that must not wait for it."""

import functools
import time
from concurrent.futures import Future
from itertools import pairwise
from types import SimpleNamespace

import onnxruntime

from streamstage import Stager, subscribe
from streamstage.base.worker import Worker
from streamstage.daemon.bed import staging
from streamstage.model.bundle import read_bundle, write_bundle
from streamstage.model.sessions import open_session
from tests.daemon.keeping import Kept, verdicts
from tests.daemon.test_service import SAMPLES
from tests.daemon.test_ward import CUE, GATE, Site
from tests.model.networks import burdened, network
from tests.processes import wait_for


def test_a_graph_that_is_still_running_delays_no_other_bed_no_cue_and_no_status(
    bundles, tmp_path, monkeypatch
):
    def graph(turns):
        return burdened(network(memory="window", uv=22), turns).SerializeToString()

    manifest, _ = read_bundle(bundles["window"])
    write_bundle(bundle := tmp_path / "slow", manifest, {"model.onnx": graph(60)})
    until_told = onnxruntime.RunOptions()
    endless = functools.partial(open_session(graph(10**6)).run, run_options=until_told)
    site = Site(tmp_path)
    bands = {name: site.band(name) for name in ("slow", "quick")}
    beds = site.bed("slow") + 'model = "slow"\n' + site.bed("quick")
    with site.running(beds + GATE + CUE + 'on = "interval"\npause = 2\n'):
        slow = site.daemon.beds["slow"]
        (model,) = slow.resources.model.predictors
        runs = [model._session.run, endless]  # the first stage, and the preview after it
        monkeypatch.setattr(model, "_session", SimpleNamespace(run=lambda *x: runs.pop(0)(*x)))
        try:
            for first, last in pairwise((0, 10, 15, 20, 45)):  # in steps, to count as a replay
                site.sleep("slow", bands["slow"], first, last)
            site.sleep("quick", bands["quick"], 0, 61)
            wait_for(lambda: site.status("quick").epochs == 2)
            assert wait_for(lambda: (cue := slow.state().cue) and cue.decided > 42) and not runs
            time.sleep(1)  # a shorter wait is not worth an alert
            site.sleep("slow", bands["slow"], 45, 52)
            wait_for(lambda: "model_slow" in site.status("slow").troubles)
            told = (
                x for x in subscribe(f"127.0.0.1:{site.port}", bed="slow") if x.kind == "status"
            )
            assert "model_slow" in next(told).troubles
            assert (slow.state().preview.onset, site.status("quick").troubles) == (0, {})
        finally:
            until_told.terminate = True
            monkeypatch.undo()
        site.sleep("slow", bands["slow"], 52, 61)
        wait_for(lambda: site.status("slow").epochs == 2)
        assert verdicts(slow.record().stages) == verdicts(
            Stager(100, model=bundle).push(SAMPLES[:6000])
        )


def test_the_latency_of_a_stage_includes_the_signal_that_came_while_it_was_awaited(
    tmp_path, monkeypatch
):
    asked = []
    monkeypatch.setattr(staging, "SLOW_MODEL", 0)
    monkeypatch.setattr(
        Worker, "post", lambda _, job: asked.append((Future(), job)) or asked[-1][0]
    )
    with Kept(tmp_path, preview=0) as kept:
        kept.feed(SAMPLES[:3700], chunk=50)
        ((future, decision),) = asked
        future.set_result(decision())
        kept.tick()
        assert kept.writer.written.latency >= 7
