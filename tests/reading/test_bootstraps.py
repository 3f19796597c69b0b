"""Resamples from salmon and kallisto weigh the counts of transcripts."""

import gzip
import json

import numpy as np
import pytest
from support.inputs import QUANTS_SHEET, write_quants

import bader_stream as bs

OPTIONS = {"reference": "ctl", "usage": True, "report": False, "quiet": True}


@pytest.mark.parametrize("tool", ["salmon", "kallisto"])
def test_resamples_scale_down_the_counts_of_doubtful_transcripts(tool, tmp_path):
    rng = np.random.default_rng(0)
    ids = [f"t{i}" for i in range(40)]
    spread = np.tile([1, 1, 1, 9], 10)
    write_quants(tmp_path / "quants", np.full((40, 6), 900.0), np.full(40, 500), ids)
    for folder in (tmp_path / "quants").iterdir():
        resamples = spread * rng.poisson(900 / spread, (50, 40)).astype(float)
        if tool == "salmon":
            (folder / "aux_info/bootstrap").mkdir(parents=True)
            (folder / "aux_info/meta_info.json").write_text(json.dumps({"num_bootstraps": 50}))
            (folder / "aux_info/bootstrap/names.tsv.gz").write_bytes(
                gzip.compress("\t".join(ids[::-1]).encode() + b"\n")
            )
            (folder / "aux_info/bootstrap/bootstraps.gz").write_bytes(gzip.compress(resamples[:, ::-1].tobytes()))
        else:
            h5py = pytest.importorskip("h5py")
            with h5py.File(folder / "abundance.h5", "w") as file:
                file["aux/ids"] = np.array(ids, "S")
                for number, resample in enumerate(resamples):
                    file[f"bootstrap/bs{number}"] = resample
    genes = {transcript: f"g{i // 2}" for i, transcript in enumerate(ids)}
    fit = bs.fit(tmp_path / "quants", QUANTS_SHEET, tx2gene=genes, draws=5, warmup=5, **OPTIONS)
    # Each estimate has 294 degrees of freedom.
    np.testing.assert_allclose(1 / fit.store.read("observed_data/weight"), spread, rtol=4 * (2 / 294) ** 0.5)
