"""`streamstage view`."""

import os
import sys
import time
import webbrowser
from dataclasses import replace
from pathlib import Path

import click

from streamstage.base.errors import InputError
from streamstage.base.naming import on_command_line
from streamstage.cli.data_options import data_dir_options
from streamstage.cli.interrupts import until_interrupted
from streamstage.daemon.settings_file import read_settings
from streamstage.outputs.page.address import DEFAULT_ADDRESS, Address, PortInUse
from streamstage.outputs.page.server import PageServer


@click.command()
@data_dir_options
@click.option(
    "--web",
    metavar="HOST:PORT",
    help="Where to serve the page. Default: 127.0.0.1:8570 or the configuration's web, or a free "
    "port if that one is in use.",
)
@click.option(
    "--token",
    metavar="TEXT",
    envvar="STREAMSTAGE_TOKEN",
    help="The page's password, which is needed if other computers can reach the page. It is also "
    "read from STREAMSTAGE_TOKEN.",
)
@click.option("--no-browser", is_flag=True, help="Print the page's address, and open no browser.")
def command(data_dir: Path, web: str | None, token: str | None, no_browser: bool) -> None:
    """Open the stored nights in the browser, without a daemon or a headband.

    The page is served until you press Ctrl-C.
    """
    if not data_dir.is_dir():
        raise InputError(f"There are no nights in {data_dir}: no such folder. Check --data-dir.")
    settings = _page_settings(click.get_current_context().params["config"])
    flags = {key for key, value in (("web", web), ("token", token)) if value is not None}
    with until_interrupted(), on_command_line(keys=set(settings) - flags):
        usual = settings.get("web", DEFAULT_ADDRESS)
        server = _serve(web, usual, data_dir, settings.get("token") if token is None else token)
        try:
            click.echo(f"The nights in {data_dir} are at {server.url} until you press Ctrl-C.")
            if not no_browser and _at_a_desktop():
                webbrowser.open(server.url)
            while True:
                time.sleep(1)
        finally:
            server.close()


def _page_settings(config: Path | None) -> dict[str, str]:
    settings = read_settings(config) if config else {}
    if settings.get("web") is False:
        del settings["web"]
    own: dict[str, str] = {key: settings[key] for key in ("web", "token") if key in settings}
    for key, value in own.items():
        if not isinstance(value, str):
            raise InputError(f"{key} in {config} is not allowed. Use text in quotes.")
    return own


def _serve(asked: str | None, usual: str, data_dir: Path, token: str | None) -> PageServer:
    try:
        return PageServer(asked or usual, None, data_dir, token=token)
    except PortInUse:
        if asked:
            raise
        return PageServer(str(replace(Address.parse(usual), port=0)), None, data_dir, token=token)


def _at_a_desktop() -> bool:
    """Without a display, `webbrowser` would start a text browser in this very terminal."""
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.stdout.isatty() and (sys.platform in ("win32", "darwin") or bool(display))
