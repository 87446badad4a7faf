"""Rebuild checkpoints/standard8.onnx from speller-16: P300DL_DATA=DIR python scripts/build_standard8.py"""

import tempfile

from measuring import ROOT, files

import p300dl

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run = p300dl.train(
            *files("speller-16-grid"),
            "dataset.channels=[Fz,Cz,P3,Pz,P4,PO7,Oz,PO8]",
            "protocol=pretrain",
            "experiment=transfer",
            "model.filters=16",  # as good in validation as 32, and a flash takes a fifth less time
            f"output_dir={scratch}",
        )
        path = p300dl.export(run.output_dir / "model.ckpt", ROOT / "checkpoints" / "standard8.onnx", sfreq=256)
    print(f"Wrote {path}, {path.stat().st_size / 1e6:.2f} MB")
