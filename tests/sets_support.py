"""A loopback server with the habits of real ones, and files for it to serve."""

import hashlib
import http.server
import io
import re
import socket
import sys
import threading
import zipfile
from contextlib import contextmanager
from itertools import chain

import numpy as np
from tables_support import gipsa_flashes, gipsa_matrix, write_gipsa

from p300dl.experiments.data_sets import data_sets


class Server(http.server.ThreadingHTTPServer):
    """Serves ``files``. Each number in ``cuts`` breaks one answer off after that many bytes.

    Each of ``refusals`` is the (status, headers) of one answer in place of the file; a status of None hangs up.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.cuts, self.requests = {}, [], []
        self.refusals, self.agents = [], []
        self.ranges, self.if_range, self.tags, self.kind = True, True, True, "application/octet-stream"
        self.before_answer = lambda: None

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), ConnectionError):  # a client that gave up has hung up
            super().handle_error(request, address)

    @property
    def asked(self):
        return [name for name, _ in self.requests]


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.lstrip("/")
        server.requests.append((name, self.headers["Range"]))
        server.agents.append(self.headers["User-Agent"])
        server.before_answer()
        if server.refusals:
            return self._refuse(*server.refusals.pop(0))
        if name not in server.files:
            return self.send_error(404)
        content = server.files[name]
        tag = f'"{hashlib.sha256(content).hexdigest()[:8]}"'
        unchanged = not server.if_range or self.headers["If-Range"] in (None, tag)
        wanted = server.ranges and unchanged and re.fullmatch(r"bytes=(\d+)-", self.headers["Range"] or "")
        start = int(wanted[1]) if wanted else 0
        if start >= len(content):
            return self.send_error(416)
        self.send_response(206 if wanted else 200)
        if wanted:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        if server.tags:
            self.send_header("ETag", tag)
        self.send_header("Content-Type", server.kind)
        self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        self.wfile.write(content[start:][: server.cuts.pop(0) if server.cuts else None])

    def _refuse(self, status, headers):
        if status is not None:
            self.send_response(status)
            for name, value in (headers | {"Content-Length": "0"}).items():
                self.send_header(name, value)
            self.end_headers()

    def log_message(self, *_):
        pass


def recordings(settings):
    return chain(*data_sets(settings).values())


@contextmanager
def serving():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@contextmanager
def closed_port():
    """An address on this machine where nothing listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{closed.getsockname()[1]}"


def zipped(members):
    """An archive of names, or ``ZipInfo``, with their bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def zipped_folder(folder):
    return zipped({f"{folder.name}/{file.name}": file.read_bytes() for file in folder.iterdir()})


def write_player(path, width, *, seed=0, latency=0.0, n_acts=3, n_rounds=2):
    """A GIPSA file of noise, with a wave ``latency`` + 0.3 s after each target's marker."""
    onsets, label, firsts = gipsa_flashes(n_acts, n_rounds, gap=100)
    signal = np.random.default_rng(seed).normal(0, 10, (onsets[-1] + 600, 16))
    for start in onsets[label == 1] + round(512 * (0.2 + latency)):
        signal[start : start + 100, 8:] += 8 * np.hanning(100)[:, None]
    return write_gipsa(path, gipsa_matrix(width, onsets, label, firsts, signal))


def write_cattan(folder, n_people, **sizes):
    for person in range(1, n_people + 1):
        for seed, (condition, latency) in enumerate({"PC": 0.038, "VR": 0.117}.items(), 2 * person):
            write_player(folder / f"subject_{person:02d}_{condition}.mat", 22, seed=seed, latency=latency, **sizes)
    (folder / "Questionnaire_header.csv").write_text("age,=fatigue<b>\n")
    (folder / "Questionnaire.csv").write_text("".join(f"{20 + person},{person}\n" for person in range(1, 22)))
    return folder
