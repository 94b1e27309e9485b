"""`streamstage keygen`."""

from pathlib import Path

import click

from streamstage.outputs.zeromq.keys import write_key_pair


@click.command()
@click.argument("name", default="streamstage", type=click.Path(path_type=Path))
def command(name: Path) -> None:
    """Make a pair of keys, to encrypt the messages between a daemon and its clients.

    It writes a public key, NAME.key, and a secret one, NAME.key_secret. The default NAME is
    streamstage. Make a pair on the daemon's computer and on each client's. Copy only the public
    keys: the daemon's to each client, and each client's into one folder for the daemon.

    \b
    On the daemon's computer, with laptop.key in the folder clients:
      streamstage keygen daemon
      streamstage run lsl: --publish tcp://0.0.0.0:5570 --key daemon.key_secret --clients clients

    \b
    On the laptop, with a copy of daemon.key:
      streamstage keygen laptop
      streamstage watch tcp://HOST:5570 --key laptop.key_secret --server-key daemon.key
    """
    for path in write_key_pair(name / "streamstage" if name.is_dir() else name):
        click.echo(path)
