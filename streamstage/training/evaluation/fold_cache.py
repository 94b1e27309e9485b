"""The bundles of finished folds, kept in the user's cache folder."""

import ast
import functools
import hashlib
import inspect
import logging
from pathlib import Path

from streamstage.base.errors import InputError
from streamstage.model.bundle import Manifest, read_bundle, write_bundle
from streamstage.offline.fingerprints import cache_folder
from streamstage.training.recipe import Recipe

log = logging.getLogger(__name__)

_FORMAT = "folds-1"
_PACKAGE = Path(__file__).resolve().parents[2]
_USED_BY_RECIPES = (
    *("features/bounded.py", "features/context.py", "features/gain.py", "features/running.py"),
    *("features/published/trailing.py", "training/recipe.py"),
)


class FoldCache:
    """The place of one fold's bundle. A change to the recipe's code leads to another place."""

    def __init__(self, recipe: Recipe, key: str) -> None:
        code = _code(Path(inspect.getfile(type(recipe))).parent)
        self.path = cache_folder(_FORMAT) / hashlib.sha256(code + key.encode()).hexdigest()[:32]

    def read(self) -> tuple[Manifest, dict[str, bytes]] | None:
        """The bundle, if it is there and whole."""
        try:
            return read_bundle(self.path)
        except (InputError, OSError):
            return None

    def write(self, manifest: Manifest, files: dict[str, bytes]) -> None:
        """A cache that cannot be written only costs time."""
        try:
            write_bundle(self.path, manifest, files)
        except (InputError, OSError) as error:
            log.warning("A fold is not cached: %s", error)


@functools.cache
def _code(package: Path) -> bytes:
    """The package's code and what every recipe uses, less layout, comments and docstrings."""
    digest = hashlib.sha256()
    for path in [*sorted(package.rglob("*.py")), *(_PACKAGE / name for name in _USED_BY_RECIPES)]:
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None
        digest.update(ast.dump(tree).encode())
    return digest.digest()
