"""The notices and warnings near the top of the report."""

from collections.abc import Iterable

from streamstage.base.lights import mistaken_bound
from streamstage.report.front_end_notes import front_end_warnings
from streamstage.report.night import ReportedNight
from streamstage.report.signal_section import change_in_words
from streamstage.report.statistics import MUCH_POOR_SIGNAL, lights_cut_sleep
from streamstage.report.wording import duration, moment, note_time, time_of

MUCH_IN_DOUBT = 0.15
"""The share of time, unstaged or noisy, above which the report opens with a warning."""
LONG_WITHOUT_EEG = 5
"""Minutes."""
MOST_NOTES_NAMED = 3


def notices(night: ReportedNight) -> Iterable[str]:
    """What the reader should know."""
    if night.scoring:
        yield f"The stages are those of {night.scoring}, and not the model's."
    elif reviewed := night.corrections.items():
        changed = sum(stage != night.epochs[epoch].stage for epoch, stage in reviewed)
        use = "includes those corrections" if night.corrected else "gives the model's stages alone"
        yield (
            f"A person reviewed {len(reviewed)} of {len(night.epochs)} epochs and changed "
            f"{changed}. This report {use}."
        )
    if (whole := night.whole) and whole.parts:
        yield (
            f"This is part {whole.parts.index(night.name) + 1} of {len(whole.parts)} of a night "
            f"that was interrupted by a long break in the signal. Together the parts hold "
            f"{duration(whole.total_sleep_minutes or 0)} of sleep in "
            f"{duration(whole.time_in_bed_minutes)} in bed. The parts: {', '.join(whole.parts)}."
        )
    if changes := night.lead_changes:
        more = " The later changes of lead are listed below." * (len(changes) > 1)
        yield change_in_words(night, 0) + more
    if night.blind:
        yield (
            "This night is blind: the report does not show which cues and gate openings were "
            "real, or how the sleeper responded. To see that, run "
            f'"streamstage unblind {night.name}". The night then records that you did.'
        )
    for unblinding in night.unblindings:
        yield f"Unblinded on {moment(night, unblinding.time)} by {unblinding.by}."


def warnings(night: ReportedNight) -> Iterable[str]:
    """What may make the figures wrong."""
    statistics = night.statistics
    in_bed, unstaged = statistics.time_in_bed_minutes, statistics.unstaged_minutes
    if night.simulated:
        yield "This night is simulated. Nobody slept it, and it says nothing about accuracy."
    if (unrecorded := statistics.unrecorded_minutes) >= LONG_WITHOUT_EEG:
        cause = " The device may have run out of battery or lost its connection." * night.has_signal
        yield (
            f"The {'signal' if night.has_signal else 'scoring'} ended at "
            f"{time_of(night, night.seconds)}, {duration(unrecorded)} before Lights on.{cause}"
        )
    mistaken = [(note, why) for note in night.notes if (why := mistaken_bound(note.text))]
    if None in (statistics.lights_off, statistics.lights_on):
        for note, why in mistaken[:MOST_NOTES_NAMED]:
            yield f'A note at {note_time(night, note)} says "{note.text}". {why}'
    outside = statistics.sleep_outside_lights_minutes
    if lights_cut_sleep(outside, statistics.total_sleep_minutes):
        yield (
            f"{duration(outside)} of sleep lie before Lights off or after Lights on, and are not "
            "counted. If one of those notes has the wrong time, move or remove it"
            + (f', on the page or with "streamstage nights {night.name}".' if night.bed else ".")
        )
    if (doubted := _doubted_minutes(night)) > MUCH_IN_DOUBT * night.minutes and night.has_signal:
        share = 100 * doubted / night.minutes
        yield f"Much of this night is in doubt: {share:.0f} % of it had no good signal."
    if (refused := night.fault_minutes.get("not_eeg", 0)) >= LONG_WITHOUT_EEG:
        yield f"For {duration(refused)} the signal was not EEG. An electrode was probably off."
    yield from front_end_warnings(night)
    if missed := len(night.undelivered_cues):
        yield f"{missed} of {missed + len(night.cues)} cues were not delivered, and do not count."
    if not night.epochs:
        yield "This night is shorter than one epoch of 30 seconds, so it has no stages."
    elif not in_bed:
        yield "No epoch lies between Lights off and Lights on, so there are no statistics."
    elif unstaged == in_bed:
        yield "No epoch in bed had a usable signal, so nothing is known about sleep."
    elif statistics.is_incomplete:
        yield f"{duration(unstaged)} in bed have no stage. Any sleep in that time is not counted."
    if in_bed > unstaged and not (statistics.total_sleep_minutes or outside):
        yield "No sleep was found."
    if (noisy := night.quality_minutes["noisy"]) > MUCH_POOR_SIGNAL * night.minutes:
        yield f"The signal was noisy for {duration(noisy)}. Trust the stages of that time less."


def _doubted_minutes(night: ReportedNight) -> float:
    return sum(minutes for name, minutes in night.quality_minutes.items() if name != "good")
