import os
import subprocess
import tempfile
import uuid
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever of our modules are loaded, and so the examples
# would change with the order of the tests. It has no setting for that.
providers.is_local_module_file = lambda _: False

LSL_PORTS = 128
"""An outlet that finds them all taken is not found, and each inlet holds some until collected."""
LSL_CONFIG = """\
[ports]
IPv6 = disable
BasePort = {base}
PortRange = {ports}
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -2
"""


def pytest_configure(config):
    """Keep this process and its children on loopback, and from the user's folders and devices."""
    scratch = tempfile.TemporaryDirectory(prefix="streamstage-tests-")
    config.add_cleanup(scratch.cleanup)
    lsl = Path(scratch.name, "lsl_api.cfg")
    base = 11_000 + LSL_PORTS * (os.getpid() % 43)
    lsl.write_text(LSL_CONFIG.format(session=uuid.uuid4().hex, base=base, ports=LSL_PORTS))
    os.environ["LSLAPICFG"] = str(lsl)
    os.environ["XDG_DATA_HOME"] = str(Path(scratch.name, "data"))
    os.environ["XDG_CACHE_HOME"] = str(Path(scratch.name, "cache"))
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={scratch.name}/no-bluetooth"
    os.environ["PULSE_SERVER"] = f"unix:{scratch.name}/no-sound"
    inhibit = Path(scratch.name, "systemd-inhibit")
    inhibit.write_text('#!/bin/sh\nshift 3\nexec "$@"\n')
    inhibit.chmod(0o700)
    os.environ["PATH"] = f"{scratch.name}{os.pathsep}{os.environ['PATH']}"
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def end_users_commands():
    """A cue's or alert's command may outlive its daemon, but not the tests."""
    from streamstage.outputs import commands

    started = []

    def start(*arguments, **options):
        process = subprocess.Popen(*arguments, **options)
        started.append(process)
        return process

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            commands, "subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": start})
        )
        yield
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and scorings, ../shared/data."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        reason = "needs the real recordings in ../shared/data"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests wait for a stream or a browser."""
    return (os.cpu_count() or 1) + 1
