"""``examples/javascript/decode.mjs``, in Node.js and in a real browser."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from gateway_support import session
from gaze_support import looking, placed, spelling
from support import ROOT

import p300dl

EXAMPLE = ROOT / "examples" / "javascript"
STORED = ROOT / "tests" / "stored"


def act_of(recording):
    acts = recording.acts
    flashes = zip(acts.sample.tolist(), acts.lit, strict=True)
    return {
        "sfreq": recording.sfreq,
        "channels": dict(zip(recording.ch_names[::-1], recording.data[::-1].tolist(), strict=True)),
        "candidates": acts.lit.shape[1],
        "positions": None if acts.positions is None else acts.positions.tolist(),
        "flashes": [{"sample": sample, "lit": np.flatnonzero(lit).tolist()} for sample, lit in flashes],
    }


@pytest.mark.parametrize("kind", ["calibrated", "places", "places not given", "format 1", "format 2"])
def test_decode_mjs_gives_pythons_numbers_as_a_command(kind, player_file, tmp_path):
    if not shutil.which("node") or not (EXAMPLE / "node_modules").exists():
        pytest.skip("needs Node.js, and npm install in examples/javascript")
    if kind.startswith("places"):
        model = p300dl.save_model(looking(), tmp_path / "me.onnx")
        recording = spelling(2, n_acts=1, n_rounds=2, response=0.3, side_response=0.5)
        recording = recording if kind == "places" else placed(recording, None)
    else:
        model = player_file if kind == "calibrated" else STORED / kind.replace(" ", "-") / "personal.onnx"
        signal, recording = p300dl.load_model(model).signal, session(1)
        data = recording.data[: len(signal.channels)]
        recording = replace(recording, data=data, ch_names=signal.channels, sfreq=signal.sfreq)
    (tmp_path / "act.json").write_text(json.dumps(act_of(recording)))
    done = subprocess.run(
        ["node", EXAMPLE / "decode.mjs", model, tmp_path / "act.json"], capture_output=True, check=True
    )
    assert_as_decode(json.loads(done.stdout), model, recording)


def assert_as_decode(result, model, recording):
    (expected,) = p300dl.decode(model, recording, adapt=False)
    np.testing.assert_allclose(result["logits"], expected["logits"], atol=1e-3)
    np.testing.assert_allclose(result["posterior"], expected["posterior"], atol=1e-3)
    assert result["choice"] == expected["choice"]


def test_decode_mjs_takes_the_bytes_that_a_browser_gives(page, site, player_file):
    if not (EXAMPLE / "node_modules").exists():
        pytest.skip("needs npm install in examples/javascript")
    (folder, address), recording = site, session(1)
    for name in ("ort.wasm.min.mjs", "ort-wasm-simd-threaded.mjs", "ort-wasm-simd-threaded.wasm"):
        shutil.copy(EXAMPLE / "node_modules" / "onnxruntime-web" / "dist" / name, folder)
    for file in (EXAMPLE / "decode.mjs", player_file):
        shutil.copy(file, folder)
    imports = {"imports": {"onnxruntime-web": "./ort.wasm.min.mjs"}}
    (folder / "decode.html").write_text(f'<script type="importmap">{json.dumps(imports)}</script>')
    page.goto(f"{address}/decode.html")
    *results, errors = page.evaluate(
        """async (text) => {
            const {decode} = await import("./decode.mjs"), act = JSON.parse(text);
            const buffer = await (await fetch("me.onnx")).arrayBuffer(), bytes = new Uint8Array(buffer);
            const damaged = [bytes.subarray(0, 5000), new TextEncoder().encode("<html>404</html>"), new Uint8Array()];
            const errors = await Promise.all(damaged.map((one) => decode(one, act).catch((error) => error.message)));
            return [await decode(bytes, act), await decode(buffer, act), errors];
        }""",
        json.dumps(act_of(recording)),
    )
    for result in results:
        assert_as_decode(result, player_file, recording)
    assert "cut short" in errors[0] and "no ONNX file" in errors[1] and "no p300dl metadata" in errors[2]
