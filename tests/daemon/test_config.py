import unicodedata

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from streamstage.base.errors import InputError
from streamstage.cli import cli
from streamstage.cli.run import _configure
from streamstage.daemon.config import BedConfig, Config, bed_fields, make_config
from streamstage.daemon.settings_file import read_settings
from streamstage.loop.gates import GateSettings
from streamstage.sources import make_source

BED = '[[bed]]\nname = "bed1"\nsource = "lsl:Muse"\n'
GATE = '[[gate]]\nname = "deep"\nstages = ["N3"]\n'
CUE = '[[cue]]\nname = "click"\ngate = "deep"\n'


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "ward.toml"
    path.write_bytes(text.encode(encoding))
    return make_config(read_settings(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_byte_order_marks_and_windows_line_ends_are_fine(tmp_path, encoding, newline):
    text = f"{BED}channel = 2\n{GATE}hold = 90 # ½\n".replace("\n", newline)
    config = load(tmp_path, text, encoding)
    assert config.beds == [BedConfig(name="bed1", source="lsl:Muse", options={"channel": "2"})]
    assert config.gates == [GateSettings(name="deep", stages=("N3",), hold=90)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BED + 'chanel = "A"', r'"chanel" in \[\[bed\]\] 1. Allowed: name, source, model, sleeper'),
        (BED + 'protocol = "usb"', 'protocol = "usb" .* one of .*cyton'),
        ("rollover_hour = 24\n" + BED, "rollover_hour = 24 .* from 0 to 23"),
        ("web = true\n" + BED, "web = true .* or false"),
        (BED + GATE + "open_above = 80", "open_above = 80 .* from 0 to 1"),
        (BED + GATE + "hold = nan", "hold = nan .* seconds"),
        (BED + GATE + "close_below = 0.9", "close_below = 0.9 .* open_above"),
        (BED + GATE + 'window = "6-7"', 'window = "6-7" .* "06:30-07:00"'),
        (BED + GATE + 'beds = ["b"]', "The beds are: bed1"),
        (BED + '[alert]\ncommand = "beep -f"', "command = .* a program and its arguments"),
        (BED + '[alert]\non = ["fire"]', "signal_lost, contact_lost"),
        ('[[bed]]\nname = "a"', '"source" is missing'),
        ('[bed]\nsource = "lsl:"', r"Begin each with \[\[bed\]\]"),
        (BED + BED.replace("bed1", "BED1"), 'Two .* the name "BED1"'),
        (BED * 513, "At most 512"),
        (BED + CUE, r'gate = "deep", and there is no such gate. Add a \[\[gate'),
        (BED + GATE + CUE + 'on = "spindle"', "one of open, interval, slow_wave"),
        (BED + GATE + CUE + "sound = []", "sound = .* a built-in sound"),
        (BED + GATE + CUE + "volume_step = 0.1", "needs max_volume"),
        (BED + GATE + CUE + "max_volume = 0.05", "above its max_volume"),
        (BED + GATE + CUE + "device_delay = 0.2", "more than its latency"),
        (BED + GATE + CUE + 'on = "interval"\npause = 0', "1 s or more"),
        (BED + 'wake = "7"', 'wake = "7" .* "06:30-07:00"'),
        (BED + 'wake = "7:00-7:00"', "lasts 24 hours"),
        (BED + 'wake = "07:00-06:30"', "lasts 23.5 hours"),
        (BED + "a = " + "[" * 100_000, "over 32 deep"),
        (BED + "a = " + "{b = " * 40 + "1" + "}" * 40, "over 32 deep"),
        (BED + "a." * 400_000 + "a = 1", "over 32 deep"),
        (BED + "x = {" + '"a b" . ' * 100_000 + "a = 1}", "over 32 deep"),
        ("", "nothing to stage"),
        (BED + "name = ", "not valid TOML.*Correct that line.$"),
        (BED + 'name =\u00a0"a"', "line 4.*no-break space"),
        (BED + "name = \u201ca\u201d", "line 4.*curly quotes"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_refused_with_its_key_and_the_allowed_values(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_a_legacy_code_page_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 4, is not UTF-8"):
        load(tmp_path, BED + "# é", "cp1252")


@pytest.mark.parametrize("name", ["../x", "a/b", "a\\b", "..", "", "a\n", "a" * 41, "<b>", "a\0"])
def test_a_bed_name_cannot_leave_the_folder_or_reach_into_another_topic(name):
    with pytest.raises(InputError, match="up to 40 letters"):
        make_config({"bed": [{"name": name, "source": "lsl:"}]})


def test_paths_are_relative_to_the_file(tmp_path):
    config = load(tmp_path, 'data_dir = "nights"\n' + BED + '[[bed]]\nname="b"\nsource = "a.edf"')
    assert config.data_dir == str(tmp_path / "nights")
    assert [bed.source for bed in config.beds] == ["lsl:Muse", str(tmp_path / "a.edf")]


def test_an_inlet_buffers_an_hour_for_one_bed_and_little_in_a_ward():
    assert [make_source("lsl:", beds=beds)._buffer for beds in (1, 64)] == [3600, 30]


values = st.recursive(st.booleans() | st.integers() | st.floats() | st.text(), st.lists)


def tables(keys):
    return st.dictionaries(st.sampled_from(list(keys)), values, max_size=2)


@given(
    top=tables(Config.__struct_encode_fields__),
    bed=tables(bed_fields()),
    gate=tables(GateSettings.__struct_encode_fields__),
)
def test_any_values_give_a_configuration_or_one_clear_error(top, bed, gate):
    settings = {"bed": [{"source": "lsl:"} | bed], "gate": [{"name": "g", "stages": ["W"]} | gate]}
    try:
        assert make_config(settings | top).beds
    except InputError as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give a SOURCE"),
        (["lsl:", "--bed", "../x"], "up to 40 letters"),
        (["lsl:", "--rate", "10"], "from 80 to 16,384"),
        (["--config", "absent.toml"], "absent.toml: No such file"),
        (["--config", "ward.toml", "lsl:"], "Say with --bed"),
        (["--config", "ward.toml", "--bed", "c"], "The beds are: bed1, b"),
    ],
)
def test_run_refuses_bad_settings_with_status_2(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ward.toml").write_text(BED + BED.replace("bed1", "b"))
    result = CliRunner().invoke(cli, ["run", *arguments])
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    "name", ["Zoe\u0308", "Re\u0301ne\u0301 2", "\u092c\u093f\u0938\u094d\u0924\u0930"]
)
def test_a_name_may_hold_accents_and_vowel_signs_that_are_typed_apart(tmp_path, name):
    composed = unicodedata.normalize("NFC", name)
    config = load(tmp_path, BED.replace("bed1", name) + GATE + f'beds = ["{composed}"]')
    assert config.beds[0].name == name
    assert config.gates_of(name) == config.gates


def test_sound_files_lie_beside_the_configuration_and_built_in_sounds_nowhere(tmp_path):
    config = load(tmp_path, BED + GATE + CUE + 'sound = ["pink", "cat.wav"]')
    assert config.cues[0].sounds == ("pink", str(tmp_path / "cat.wav"))


def test_one_bed_of_a_ward_keeps_its_gate_and_cue_however_their_accents_are_typed(tmp_path):
    apart, composed = "Zoe\u0308", "Zo\xeb"
    text = BED + BED.replace("bed1", apart) + GATE.replace("deep", apart)
    load(tmp_path, f'{text}beds = ["{composed}"]\n' + CUE.replace("deep", composed))
    for name in (apart, composed):
        config = _configure({"config": tmp_path / "ward.toml", "name": name, "no_web": False})
        assert [bed.name for bed in config.beds] == [apart]
        assert [cue.name for cue in config.cues_of(apart)] == ["click"]


def test_a_program_is_found_beside_the_configuration_and_a_bare_name_is_left_alone(tmp_path):
    (tmp_path / "lamp").touch()
    text = f'{BED}{GATE}{CUE}command = ["./lamp", "./on"]\n[alert]\ncommand = ["lamp"]'
    config = load(tmp_path, text)
    assert config.cues[0].command == (str(tmp_path / "lamp"), "./on")
    assert config.alert.command == ("lamp",)


@pytest.mark.parametrize("number", ["9", "-9", "1_", "0xf", "0o7", "0b1"])
@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("preview = {}\n" + BED, "preview"),
        (BED + "channel = [1, {}]", "bed[1].channel[2]"),
        (BED + GATE + "seed = {}", "gate[1].seed"),
        (BED + "[alert]\nafter = {{ a = {} }}", "alert.after.a"),
    ],
)
def test_a_huge_number_is_refused_by_its_key(tmp_path, text, key, number):
    huge = number + (number if "_" in number else number[-1]) * 100_000 + "1"
    with pytest.raises(InputError) as caught:
        load(tmp_path, text.format(huge))
    assert str(caught.value).startswith(f"{key} in the configuration is a number of over 255")


@pytest.mark.parametrize("line", ["preview = {}.5", "preview = 1e{}", 'preview = "{}"', "{} = 1"])
def test_no_refusal_repeats_a_huge_number(tmp_path, line):
    with pytest.raises(InputError, match="preview") as caught:
        load(tmp_path, line.format("9" * 100_000) + "\n" + BED)
    assert len(str(caught.value)) < 400


def test_a_seed_of_128_bits_and_a_comment_full_of_digits_are_fine(tmp_path):
    assert load(tmp_path, f"{BED}{GATE}seed = {2**128} # {'0' * 5000}").gates[0].seed == 2**128
