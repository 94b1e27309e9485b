import re

from tests.edf_files import write_edf
from tests.manual.guide import Guide
from tests.signals import eeg_like
from tests.store.made_up_nights import make_record, store


def test_the_manuals_examples_run_but_for_those_that_need_yasa_or_a_daemon(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("streamstage.study.nights.default_data_dir", lambda: tmp_path)
    write_edf(tmp_path / "night.edf", samples := eeg_like(90))
    store(tmp_path, make_record(["N3"] * 3, cues=[("click", 40, False)], rate=100.0), samples)
    blocks = Guide("python.md").blocks("python")
    exec(
        "\n".join(block for block in blocks if not re.search("yasa|subscribe", block)), names := {}
    )
    live = re.findall(r"^\d+\.0 (\w+) good$", capsys.readouterr().out, re.MULTILINE)
    assert live == names["night"].stages
