"""Numbers and files that are too large to be meant get one short refusal, wherever they come in."""

import shutil
import tracemalloc
from pathlib import Path

import click
import onnx
import pytest
import zmq

from streamstage import InputError, Stager
from streamstage.base.limits import read_whole
from streamstage.cli import COMMANDS, cli
from streamstage.model import bundle as bundles
from streamstage.offline.ledger import NAME, Ledger
from streamstage.outputs.sound.sounds import load_sound
from streamstage.outputs.zeromq.keys import read_key_pair, read_public_keys
from streamstage.training.wrapping.ports import read_graph
from tests.commands import invoke, refusal
from tests.edf_files import write_edf
from tests.model.networks import network
from tests.signals import eeg_like
from tests.wire import MadeUpDaemon, plain_socket

HUGE = "9" * 100_000
decimal_and_hex = pytest.mark.parametrize("huge", [HUGE, f"0x{'f' * 100_000}"], ids=["9", "0xf"])


def sparse(path, size=5 * 10**9):
    with path.open("ab") as file:
        file.truncate(size)
    return path


def refused_unread(read, *arguments):
    """The message of a refusal that never held 10 MB."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            read(*arguments)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
    return str(caught.value)


@pytest.fixture
def bundle(tmp_path):
    return shutil.copytree(bundles.DEFAULT_BUNDLE, tmp_path / "bundle")


@decimal_and_hex
def test_a_huge_number_in_any_flag_is_refused_by_the_flags_name(huge):
    for name in COMMANDS:
        for option in cli.get_command(None, name).params:
            if isinstance(option, click.Option) and not option.is_flag:
                flag = max(option.opts, key=len)
                message = refusal(name, flag, huge)
                assert message.startswith(f"Error: {flag} has a number") and len(message) < 200
    assert refusal("score", f"--rate={huge}").startswith("Error: --rate has a number")
    assert refusal("score", huge).startswith("Error: An argument has a number")


@decimal_and_hex
@pytest.mark.parametrize("row", ["{},s.csv,a,0", "n.edf,{},a,0", "n.edf,s.csv,a,{}"])
def test_a_huge_number_in_an_index_is_refused_by_its_line(tmp_path, row, huge):
    write_edf(tmp_path / "n.edf", eeg_like(60), 100)
    (tmp_path / "s.csv").write_text("W\nN2\n")
    (index := tmp_path / "index.csv").write_text(f"file,scoring,subject,fold\n{row.format(huge)}")
    message = refusal("evaluate", index, "--model", "default")
    assert "index.csv, line 2" in message and len(message) < 400


@decimal_and_hex
def test_a_huge_number_in_a_feature_table_is_refused_by_its_line(tmp_path, huge):
    header, row = invoke(
        "features", write_edf(tmp_path / "n.edf", eeg_like(30), 100)
    ).stdout.split()
    (table := tmp_path / "f.csv").write_text(f"{header}\n{huge},{row.partition(',')[2]}\n")
    message = refusal("score", table)
    assert "f.csv, line 2" in message and len(message) < 200


def test_a_huge_number_in_a_manifest_is_refused_by_its_line(bundle):
    manifest = bundle / "manifest.json"
    manifest.write_text(manifest.read_text().replace('_version": ', f'_version": {HUGE}', 1))
    with pytest.raises(InputError, match=r"manifest.json .*line 2 holds a number of over 255"):
        Stager(100, model=bundle)


@pytest.mark.parametrize("digits", [4000, 100_000])
def test_a_huge_number_in_a_query_gets_a_short_answer(tmp_path, digits):
    with MadeUpDaemon(tmp_path) as daemon, plain_socket(zmq.REQ, daemon.query) as socket:
        for part in '"since": N', '"bed": N', '"bed": "N"', '"night": "N"', '"N": 1':
            socket.send_string(f'{{"query": "history", {part.replace("N", "9" * digits)}}}')
            assert len(socket.recv_json()["error"]) < 300


@pytest.mark.parametrize("name", ["manifest.json", "trees.onnx"])
def test_a_bundles_file_of_5_gb_is_refused_unread(bundle, name):
    sparse(bundle / name)
    assert f"{name} holds 5.00 GB" in refused_unread(bundles.read_bundle, bundle)


def test_a_wrong_graph_within_the_limit_is_refused_without_being_held(bundle):
    sparse(bundle / "trees.onnx", 30_000_000)
    assert "checksum" in refused_unread(bundles.read_bundle, bundle)


def test_the_largest_file_that_onnx_can_write_is_within_the_limit():
    assert bundles.LARGEST_GRAPH >= onnx.checker.MAXIMUM_PROTOBUF


@pytest.mark.parametrize("read", [read_graph, read_key_pair, read_public_keys])
def test_a_network_or_key_of_5_gb_is_refused_unread(tmp_path, read):
    assert "big holds 5.00 GB" in refused_unread(read, sparse(tmp_path / "big"))


def test_weights_of_5_gb_beside_a_network_are_refused_unread(tmp_path):
    graph = tmp_path / "net.onnx"
    onnx.save(network(), graph, save_as_external_data=True, location="net.data")
    model = onnx.load(graph, load_external_data=False)
    for tensor in model.graph.initializer:
        del tensor.external_data[1:]  # without a length, a tensor is the whole file
    onnx.save(model, graph)
    sparse(tmp_path / "net.data")
    assert "and its weights hold" in refused_unread(read_graph, graph)


def test_a_sound_of_5_gb_is_refused_unread(tmp_path):
    assert "5.00 GB" in refused_unread(load_sound, str(sparse(tmp_path / "big.mp3")))


def test_a_ledger_of_5_gb_is_refused_unread(tmp_path):
    sparse(tmp_path / NAME)
    assert "5.00 GB" in refused_unread(Ledger, tmp_path)


def test_a_file_that_tells_no_size_is_read_only_to_the_limit():
    assert "more than the limit" in refused_unread(read_whole, Path("/dev/zero"), 10**6, "")
