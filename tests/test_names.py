import ast
from collections import defaultdict
from pathlib import Path

import streamstage

ROOT = Path(__file__).parents[1]


def test_no_other_class_bears_the_name_of_a_public_one():
    homes = defaultdict(list)
    for package in "streamstage", "replay", "firmware_bridge":
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ClassDef) and node.name in streamstage.__all__:
                    homes[node.name].append(str(path.relative_to(ROOT)))
    assert homes["Stager"] == [str(Path("streamstage/stager.py"))]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
