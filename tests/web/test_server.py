import socket
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import pytest

from fusiond.errors import Failure
from testbed.boards import area_view, board_of, served
from testbed.programs import http_get, listening


def test_readiness_follows_the_board_and_says_why_while_health_does_not():
    board = board_of(area_view(), solver_loaded=False, broker_connected=False)
    with served(board) as url:
        assert http_get(f"{url}/readyz") == (503, "not ready: loading the solver\n")
        assert http_get(f"{url}/healthz") == (200, "ok\n")
        board.solver_loaded = True
        assert "connecting to mqtt://127.0.0.1:1883" in http_get(f"{url}/readyz")[1]
        board.broker_connected = True
        assert http_get(f"{url}/readyz") == (200, "ready\n")
        board.broker_problem = "the subscription was refused"
        assert http_get(f"{url}/readyz") == (503, "not ready: the subscription was refused\n")


def test_a_port_in_use_is_a_plain_failure():
    with served(board_of()) as url:
        port = urlsplit(url).port
        refusal = f"127.0.0.1:{port}: address already in use"
        with pytest.raises(Failure, match=refusal), served(board_of(), port):
            pass


def test_it_leaves_although_a_client_is_halfway_through_a_request():
    with socket.socket() as client:
        with served(board_of()) as url:
            port = urlsplit(url).port
            client.connect(("127.0.0.1", port))
            client.sendall(b"GET /metrics HTTP/1.1\r\n")
            assert http_get(f"{url}/healthz")[0] == 200
        assert not listening(port)


def test_no_route_takes_anything_but_a_read():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with served(board_of(area_view())) as url:
        for path in ("/", "/static/main.js", "/metrics", "/readyz", "/api/areas/yard"):
            assert http_get(url + path)[0] == 200
            for method in ("POST", "PUT", "DELETE"):
                with pytest.raises(urllib.error.HTTPError, match="405"):
                    opener.open(urllib.request.Request(url + path, method=method))


def test_only_the_pages_own_files_are_served():
    with served(board_of()) as url:
        assert "BSD 2-Clause" in http_get(f"{url}/static/leaflet/LICENSE")[1]
        for path in ("../server.py", "%2e%2e/server.py", ""):
            assert http_get(f"{url}/static/{path}")[0] in (403, 404)
