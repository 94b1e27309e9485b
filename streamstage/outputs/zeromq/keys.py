"""CURVE key files, in the certificate format that pyzmq and CZMQ read."""

import os
import re
from pathlib import Path

import zmq

from streamstage.base.errors import InputError
from streamstage.base.limits import read_whole

_KEY = r"""^\s*{}-key\s*=\s*["']([0-9A-Za-z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})["']"""
_LARGEST_FILE = 1 << 20


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Make `STEM.key` and `STEM.key_secret`, which only its owner can read. Never overwrites."""
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists already. Choose another name, or delete it first.")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\ncurve\n    public-key = "{public}"\n'
    texts = (
        f"# A public CURVE key. Hand it to the other side.\n{body}",
        f'# A secret CURVE key. Keep it on this machine.\n{body}    secret-key = "{secret}"\n',
    )
    stem.parent.mkdir(parents=True, exist_ok=True)
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    return paths


def read_key_pair(path: Path) -> tuple[bytes, bytes]:
    """The public and secret key of a `.key_secret` file."""
    secrets = _read(path, "secret")
    if not secrets:
        raise InputError(
            f"{path} holds no secret key. Give the .key_secret file that `streamstage keygen` made."
        )
    return zmq.curve_public(secrets[0]), secrets[0]


def read_public_keys(path: Path) -> list[bytes]:
    """The keys in a folder of `.key` files, or in one file, which may be several joined."""
    files = sorted(path.glob("*.key")) if path.is_dir() else [path]
    found = {file: _read(file, "public") for file in files}
    for place, keys in (found or {path: []}).items():
        if not keys:
            raise InputError(
                f"{place} holds no public key. Use the .key files that `streamstage keygen` makes."
            )
    return [key for keys in found.values() for key in keys]


def _read(path: Path, kind: str) -> list[bytes]:
    try:
        content = read_whole(path, _LARGEST_FILE, "Give a file that `streamstage keygen` made.")
    except OSError as error:
        raise InputError(
            f"The key file {path} cannot be read: {error.strerror}. "
            "Check the path, or make a key with `streamstage keygen`."
        ) from error
    # Keys are ASCII, so dropping all else reads whatever encoding an editor saved.
    text = content.replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore")
    keys = [key.encode() for key in re.findall(_KEY.format(kind), text, re.MULTILINE)]
    for key in keys:
        try:
            zmq.curve_public(key)  # Decodes the text, which not every 40 characters survive.
        except zmq.ZMQError:
            raise InputError(f"A key in {path} is damaged. Copy the file again.") from None
    return keys
