"""Runs in Baran's environment: a JSON list of seed, dirty CSV and clean CSV in, corrected CSV out.

As its authors run it, Baran is told which cells are wrong and sees 20 clean records that it picks.
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import raha


class InOneProcess(raha.Correction):
    """The same features and classifier, without a pool and with one prediction for all cells."""

    def generate_features(self, data: raha.Dataset, cells: list) -> Iterator[tuple]:
        yield self._feature_generator_process(cells, data)[1:]

    def predict_correction_multicore(
        self, model: Any, cells: list, data: raha.Dataset, all_zeros: bool, all_ones: bool
    ) -> None:
        if all_zeros or not cells:
            return
        features = self._feature_generator_process(cells, data)[1]
        pairs = [(cell, value) for cell in cells for value in features[cell]]
        if not all_ones:
            accepted = model.predict([features[cell][value] for cell, value in pairs])
            pairs = [pair for pair, keep in zip(pairs, accepted, strict=True) if keep]
        data.corrected_cells.update(pairs)


def main() -> None:
    seed, *texts = json.load(sys.stdin)
    with tempfile.TemporaryDirectory() as folder:
        paths = {"path": f"{folder}/dirty.csv", "clean_path": f"{folder}/clean.csv"}
        for path, text in zip(paths.values(), texts, strict=True):
            Path(path).write_text(text)
        data = raha.Dataset({"name": "data", **paths})
    data.detected_cells = dict(data.get_actual_errors_dictionary())
    corrector = InOneProcess()
    corrector.SAVE_RESULTS = False
    np.random.seed(seed)
    for cell, value in corrector.run(data).items():
        data.dataframe.iloc[cell] = value
    data.dataframe.to_csv(sys.stdout, index=False)


if __name__ == "__main__":
    main()
