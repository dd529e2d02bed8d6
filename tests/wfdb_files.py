"""Records and annotations, written by the wfdb package."""

import numpy as np
import wfdb


def write_ecg(stem, samples_mv, fs_hz):
    wfdb.write_signals(
        stem, np.asarray(samples_mv, float)[:, None], fs=fs_hz, kind="physical", formats="16",
        channel_names=["ECG"], units=["mV"],
    )  # fmt: skip


def write_notes(path, samples, symbols, **fields):
    notes = wfdb.Annotation(
        path.stem, path.suffix[1:], sample_indices=np.asarray(samples), symbols=symbols, **fields
    )
    wfdb.write_annotations(path, notes)
    return path
