"""Who is let in. Every server here listens on loopback."""

import http.client
from contextlib import ExitStack, closing

import pytest
from gateway_support import playing, serving
from websockets.exceptions import InvalidStatus

from p300dl.online.gateway import server
from p300dl.online.gateway.options import AccessOptions, is_loopback

TOKEN = "a long/secret&+é"


@pytest.fixture(scope="module")
def gateway():
    allowed = ("--allow-origin", "http://localhost:5173/game/", "--allow-origin", "HTTPS://Games.example:443")
    with serving("standard8", "--eeg", "client", *allowed) as served:
        yield served


def status_of(gateway, **options):
    try:
        with playing(gateway, **options) as game:
            assert game.ask("status")["protocol"] == 1
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def get(gateway, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.getheader("Content-Type"), response.read()


@pytest.mark.parametrize(
    "origin", [None, "http://127.0.0.1:{}", "http://localhost:{}", "http://localhost:5173", "https://games.example"]
)
def test_its_own_page_allowed_pages_and_clients_without_an_origin_are_let_in(gateway, origin):
    assert status_of(gateway, origin=origin and origin.format(gateway.port)) == 101


@pytest.mark.parametrize(
    "origin",
    ["https://other.example", "null", "", "http://localhost:1", "http://localhost", "http://games.example",
     "http://127.0.0.1.other.example:{}", "https://games.example.other.example"],
)  # fmt: skip
def test_a_foreign_origin_fails_the_handshake(gateway, origin, caplog):
    assert status_of(gateway, origin=origin.format(gateway.port)) == 403
    assert "--allow-origin" in caplog.text


def test_a_page_under_another_name_for_this_machine_is_foreign(gateway):
    name = f"other.example:{gateway.port}"
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    assert get(gateway, "/", Host=name, Origin=f"http://{name}", **upgrade)[0] == 403


def test_a_token_is_asked_of_every_client(monkeypatch):
    monkeypatch.setenv("P300DL_TOKEN", TOKEN)
    with serving("standard8", "--eeg", "client") as gateway:
        url, quoted = gateway.url, AccessOptions(token=TOKEN).page(1).partition("#")[2]
        for query, expected in (("", 401), ("?token=", 401), ("?token=a", 401), (f"/?x=1&{quoted}", 101)):
            gateway.url = url + query
            assert status_of(gateway) == expected
        assert status_of(gateway, origin="https://other.example") == 403
    with serving("standard8", "--eeg", "client", "--token", "secret") as gateway:
        for token, expected in (("secret", 101), ("secre", 401)):
            assert status_of(gateway, additional_headers={"Authorization": f"Bearer {token}"}) == expected


def test_a_page_can_ask_why_it_was_refused_and_a_foreign_one_learns_nothing_of_the_token():
    with serving("standard8", "--eeg", "client", "--token", "secret") as gateway:
        answers = [get(gateway, f"/access{query}")[2] for query in ("", "?token=wrong", "?token=secret")]
        foreign = {get(gateway, f"/access?token={token}", Origin="null")[2] for token in ("wrong", "secret")}
    assert b"needs its token" in answers[0] and b"is not the gateway's" in answers[1] and answers[2] == b""
    assert len(foreign) == 1 and b"--allow-origin" in foreign.pop()


def test_only_loopback_needs_no_token():
    assert all(map(is_loopback, ["127.0.0.1", "127.0.0.2", "::1", "localhost"]))
    assert not any(map(is_loopback, ["0.0.0.0", "", "::", "192.0.2.1", "localhost.example", "127.0.0.1.example"]))
    assert AccessOptions().host == "127.0.0.1" and AccessOptions(host="::1").page(80) == "http://[::1]:80/"


def test_only_the_games_own_files_are_served(gateway):
    assert get(gateway, "/?x=1")[:2] == (200, "text/html; charset=utf-8")
    assert get(gateway, "/p300dl.js")[:2] == (200, "text/javascript; charset=utf-8")
    assert {get(gateway, path)[0] for path in ("/../access.py", "/%2e%2e/access.py", "/game/index.html")} == {404}


def test_clients_beyond_the_most_are_refused(monkeypatch):
    monkeypatch.setattr(server, "MOST_CLIENTS", 2)
    with serving("standard8", "--eeg", "client") as gateway, ExitStack() as stack:
        for _ in range(2):
            stack.enter_context(playing(gateway)).ask("status")
        assert status_of(gateway) == 503
