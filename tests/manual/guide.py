"""Following a page of the manual: its commands, files and outputs are taken from the page."""

import contextlib
import re
import shlex
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

from streamstage.client.orders import ask
from tests.commands import invoke
from tests.outputs.page import asking
from tests.processes import COMMAND, free_port, wait_for

ROOT = Path(__file__).resolve().parents[2]

_VARYING = r"[+-]?\d+(?:\.\d+)?|[A-Z][a-z]+day"
"""What differs between a page's example of an output and the reader's own."""


class Guide:
    """`replaced` maps the page's words, such as a device's address, to those of the test."""

    def __init__(self, name, replaced=None):
        self.text = (ROOT / "docs" / name).read_text(encoding="utf-8")
        for theirs, ours in (replaced or {}).items():
            assert theirs in self.text
            self.text = self.text.replace(theirs, ours)
        lines = (shlex.split(x, comments=True) for x in "".join(self.blocks("sh")).splitlines())
        self._commands = [words[1:] for words in lines if words[:1] == ["streamstage"]]
        self._outputs = self.blocks("text")
        port, self.web = free_port(), f"127.0.0.1:{free_port()}"
        self.publish, self.query = (f"tcp://127.0.0.1:{port + step}" for step in (0, 1))
        self.page = SimpleNamespace(url=f"http://{self.web}")

    def blocks(self, language):
        """The page's fenced blocks of one language."""
        return re.findall(rf"```{language}\n(.*?)```", self.text, re.S)

    def take(self, name):
        """The page's next command, which must be `name`, on ports that no other test has."""
        arguments = self._commands.pop(0)
        assert arguments[0] == name
        return [*arguments, *self.addresses(name)]

    def addresses(self, name):
        if name in ("alarm", "bed", "note", "reload"):
            return ["--query", self.query]
        web = ["--web", self.web]
        own = {"run": [*web, "--publish", self.publish], "view": web, "watch": [self.publish]}
        return own.get(name, [])

    def follow(self, name, *more, status=0):
        """Run the next command to its end, and return click's result."""
        return invoke(*self.take(name), *more, status=status)

    def shows(self, output):
        """Assert that `output` has each line of the page's next example, but for its numbers."""
        for line in self._outputs.pop(0).splitlines():
            words = [r"\s+".join(map(re.escape, x.split())) for x in re.split(_VARYING, line)]
            assert re.search(rf"\s*(?:{_VARYING})\s*".join(words), output), (line, output)

    def assert_followed(self):
        """No command and no example of an output was left out."""
        assert (self._commands, self._outputs) == ([], [])

    def status(self, bed="bed1"):
        """What the running daemon says of a bed."""
        return ask({"query": "state", "bed": bed}, query=self.query)["beds"][0]["status"]

    def press(self, note, bed="bed1"):
        """Send what the page's button for a note sends."""
        assert f"**{note}**" in self.text
        body = {"text": note, "night": self.status(bed)["night"]}
        answer = asking.ask(self.page, f"/api/beds/{bed}/notes", body)
        assert answer.status == 200, answer.content


@contextlib.contextmanager
def running(arguments, ready="page is at", command=COMMAND, **options):
    """A command that runs until Ctrl-C, from when it prints `ready`. Yields a reader of its log."""
    log = Path(f"{arguments[0]}.log")
    with (
        log.open("w") as file,
        subprocess.Popen([*command, *arguments], stdout=file, stderr=file, **options) as process,
    ):
        try:
            wait_for(lambda: ready in log.read_text() or process.poll() is not None, 200)
            assert process.poll() is None, log.read_text()
            yield log.read_text
            process.send_signal(signal.SIGINT)
            assert process.wait() == 0, log.read_text()
        finally:
            process.kill()
