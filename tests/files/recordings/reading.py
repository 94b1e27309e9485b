import numpy as np

from streamstage.files.recordings import open_recording
from streamstage.signal.timing.timeline import Timeline


def joined_rows(blocks, channels):
    """Samples by channels, with NaN for those that are counted as lost."""
    parts = [np.empty((0, channels))]
    for block in blocks:
        parts += [np.full((block.missing, channels), np.nan), block.samples]
    return np.concatenate(parts)


def read(path, channel=None, *, rate=None):
    """A lead's description and all its samples, with NaN for those that the file counts as lost."""
    recording = open_recording(path, rate=rate)
    montage = recording.montage(channel)
    return montage.signal, joined_rows(recording.lead_blocks(montage), 1)[:, 0]


def read_channels(path, channel=None):
    """The labels of the channels that are kept, and their samples."""
    recording = open_recording(path)
    montage = recording.montage(channel)
    rows = joined_rows(recording.blocks(montage.picks), len(montage.picks))
    return [one.label for one in montage.channels], rows


def placed(path):
    """The best lead, with the gaps that its stamps reveal."""
    recording = open_recording(path)
    montage = recording.montage()
    timeline = Timeline(montage.rate, live=False)
    runs = [run for block in recording.blocks(montage.picks) for run in timeline.place(block)]
    return montage.leads[0].extract(joined_rows(runs + timeline.flush(), len(montage.picks)))
