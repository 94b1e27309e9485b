"""A help that lists a command's many options under headings."""

from collections.abc import Mapping
from typing import Any

import click

from streamstage.base.declaration import KEYS
from streamstage.base.naming import flag_of

FRONT_END = {"The device's own filters and polarity": " ".join(map(flag_of, KEYS))}
RECORDING = {"Reading a recording": "--channel --unit --rate", **FRONT_END}
SCORING = {"Reading a scoring": "--scoring --coding --scorer --run --scoring-step"}
STORED_NIGHTS = {"Finding stored nights": "--data-dir --config"}
PROCESSES = {"Working in parallel": "--jobs --scheduler"}
SOURCE = {
    "The signal": "--channel --store-channels --unit --rate",
    **FRONT_END,
    "Serial devices": "--protocol --baud --gain",
    "BrainFlow boards": "--serial-port --mac-address --serial-number --ip-address --ip-port",
}
TRAINING = {
    "Training": "--recipe --classes --folds --seed",
    "Replacing the parts of a published recipe": "--features --select --classifier --linkage "
    "--fisher-threshold --racc-base --coyote-budget",
    "Choosing the nights and their epochs": "--data-dir --config --sleepers --trim-wake",
    **RECORDING,
    **SCORING,
    "Nights that were scored on another recording": "--reference --reference-channel",
    **PROCESSES,
}


class GroupedCommand(click.Command):
    """`groups` gives the flags under each heading. Any others come first, under "Options"."""

    def __init__(self, *args: Any, groups: Mapping[str, str], **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.groups = groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (one for one in self.get_params(ctx) if isinstance(one, click.Option))
        left = {one.opts[0]: row for one in options if (row := one.get_help_record(ctx))}
        sections = {
            heading: [left.pop(flag) for flag in flags.split() if flag in left]
            for heading, flags in self.groups.items()
        }
        for heading, rows in {"Options": list(left.values()), **sections}.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
