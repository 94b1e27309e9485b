"""One side of the speed comparison, in a process and an environment of its own. Prints JSON.

python benchmarks/contender.py streamstage|yasa first|times|stages SAMPLES.npy RATE
"""

import json
import statistics
import sys
import time
import warnings

import numpy as np

WINDOW_EPOCHS = 30
"""YASA, run live, scores its last 15 minutes again for each decision."""


class Yasa:
    def __init__(self, rate):
        import mne
        import yasa

        warnings.simplefilter("ignore")
        mne.set_log_level("error")
        loaded = []

        class Staging(yasa.SleepStaging):
            def _load_model(self, path):
                if not loaded:
                    loaded.append(super()._load_model(path))
                return loaded[0]

        def whole(samples):
            raw = mne.io.RawArray(samples[None] * 1e-6, mne.create_info(["EEG"], rate, "eeg"))
            stages = Staging(raw, eeg_name="EEG").predict().hypno
            return ["W" if stage == "WAKE" else stage for stage in stages]

        self.whole, self.size = whole, 30 * rate

    def live(self, samples, epoch):
        first = max(0, epoch + 1 - WINDOW_EPOCHS)
        return self.whole(samples[first * self.size : (epoch + 1) * self.size])[-1]


class Streamstage:
    def __init__(self, rate):
        from streamstage import Stager

        self.whole = lambda samples: [epoch.stage for epoch in Stager(rate).push(samples)]
        self.stager, self.size = Stager(rate), 30 * rate

    def live(self, samples, epoch):
        return self.stager.push(samples[epoch * self.size : (epoch + 1) * self.size])[0].stage


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def main(name, job, path, rate):
    side, samples = {"yasa": Yasa, "streamstage": Streamstage}[name](int(rate)), np.load(path)
    if job == "first":
        side.live(samples, WINDOW_EPOCHS)
        return {}
    if job == "stages":
        # YASA cannot score a single epoch, so its first live decision is left empty.
        live = [side.live(samples, epoch) for epoch in range(1, samples.size // side.size)]
        return {"offline": side.whole(samples), "live": [None, *live]}
    live = [seconds(side.live, samples, WINDOW_EPOCHS + epoch) for epoch in range(100)]
    night = [seconds(side.whole, samples) for _ in range(5)]
    with open("/proc/self/status") as status:
        peak = int(status.read().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return {"live": statistics.median(live), "night": statistics.median(night), "peak": peak}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
