"""A real mosquitto of one's own on loopback, and a subscriber to all that it has."""

import contextlib
import getpass
import os
import shutil
import signal
import socket
import subprocess

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.processes import free_port, wait_for


def program(name):
    """Debian puts the broker in /usr/sbin, which only root has on its PATH."""
    if path := shutil.which(name) or shutil.which(name, path="/usr/sbin"):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"these tests need {name}")


class Mosquitto:
    """It keeps nothing over a restart. `listener` has further lines of its configuration."""

    def __init__(self, folder):
        self.port, self._file, self._process = free_port(), folder / "mosquitto.conf", None
        self.address = f"127.0.0.1:{self.port}"

    def start(self, listener="allow_anonymous true"):
        self._file.write_text(
            f"user {getpass.getuser()}\nlog_dest none\nlistener {self.port} 127.0.0.1\n{listener}\n"
        )
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._file])
        wait_for(self._listens)
        return self

    def close(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def heard(self):
        """A list that grows by the topic and payload of each message, the retained ones first."""
        messages, subscribed, client = [], [], Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, one: messages.append((one.topic, one.payload.decode()))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port, keepalive=600)
        client.loop_start()
        try:
            # The retained messages follow the first answer, and so come before the second.
            client.subscribe("#", qos=1), client.subscribe("nothing")
            wait_for(lambda: len(subscribed) == 2)
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()

    def retained(self):
        with self.heard() as messages:
            return dict(messages)

    def _listens(self):
        assert self._process.poll() is None, "mosquitto has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
