import http.client
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from urllib.parse import urlsplit

import pytest
from bokeh.util.token import get_token_payload

import bifurc as bf
from bifurc.cli.main import main
from tests.common import BUDWORM, budworm, environment

WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def answer(url, path, **headers):
    connection = http.client.HTTPConnection(url.netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.headers, response.read().decode()


def test_it_answers_only_its_own_address(monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "*")
    with bf.explore(budworm(), "r") as explorer:
        url = urlsplit(explorer.url)
        assert [own.getsockname()[0] for own in explorer._server._sockets] == ["127.0.0.1"]
        status, headers, page = answer(url, url.path)
        assert status == 200 and "default-src 'none'" in headers["Content-Security-Policy"] and "https://" not in page
        assert answer(url, url.path, Host=f"localhost:{url.port}")[0] == 200
        for path, headers in (
            (url.path, {"Host": f"other.example:{url.port}"}),
            (url.path, {"Origin": "http://other.example"}),
            (url.path, {"Origin": "null"}),
            (f"{url.path}ws", WEBSOCKET | {"Origin": "http://other.example"}),
            (f"{url.path}ws", WEBSOCKET | {"Origin": f"http://127.0.0.1:{url.port + 1}"}),
            ("/", {}),
            ("/static/js/bokeh.min.js", {}),
        ):
            assert answer(url, path, **headers)[0] == 403
        with pytest.raises(OSError, match="Choose another"):
            bf.explore(budworm(), "r", port=url.port)
    assert "closed" in repr(explorer)
    with socket.create_server(("127.0.0.1", url.port)) as again:
        assert again.getsockname()[1] == url.port


def test_a_saved_notebook_holds_no_way_in(monkeypatch):
    with bf.explore(budworm(), "r") as explorer:
        secret, cell = urlsplit(explorer.url).path.strip("/"), explorer._repr_html_()
        assert secret not in cell + repr(explorer)
        ticket = urlsplit(re.search('src="(.*?)"', cell)[1])
        assert answer(ticket, ticket.path, Host=f"other.example:{ticket.port}")[0] == 403
        assert [secret in answer(ticket, ticket.path)[2] for _ in range(2)] == [True, False]
        monkeypatch.setattr("bifurc.explorer.server.TICKET_LIFE", -1)
        lapsed = urlsplit(re.search('src="(.*?)"', explorer._repr_html_())[1])
        assert secret not in answer(lapsed, lapsed.path)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["budworm", "--vary", "rr=0:1"], "Did you mean 'r'"),
        (["budworm", "--vary", "r=1:0"], "is empty"),
        (["budworm", "--show", "y"], "Unknown quantity"),
        (["budworm", "--port", "70000"], "below 65536"),
        (["refuge"], "no switching model"),
        (["great_lakes", "--vary", "V=0:1"], "is an array"),
        (["x' = -x"], "no parameter"),
    ],
)
def test_a_bad_request_is_refused_before_a_page_opens(arguments, message, capsys):
    assert main(["explore", *arguments]) == 1
    assert message in capsys.readouterr().err


def test_without_the_extra_the_error_gives_the_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bokeh.document.config", None)
    assert main(["explore", "budworm"]) == 1
    assert 'pip install ".[explore]"' in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_serves_until_ctrl_c():
    # A shell makes its background jobs ignore the signal.
    code = "import signal, runpy; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [
        sys.executable,
        "-c",
        f"{code}; runpy.run_module('bifurc', run_name='__main__')",
        "explore",
        BUDWORM,
        "--no-browser",
    ]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            url = run.stdout.readline().split()[-1]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert "Time series" in direct.open(url, timeout=60).read().decode()
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=60)[1] == "" and run.returncode == 0
        finally:
            run.kill()


def test_behind_a_proxy_the_secret_and_the_origin_still_count():
    with bf.explore(budworm(), "r", proxy="/lab/proxy/{port}") as explorer:
        url, hub = urlsplit(explorer.url), {"Host": "hub.example", "Cookie": "login=private"}
        assert f'src="/lab/proxy/{url.port}/' in explorer._repr_html_()
        status, _, page = answer(url, url.path, **hub)
        token = get_token_payload(re.search(r'"token":"([^"]+)"', page)[1])
        assert status == 200 and 'src="./static/' in page and "private" not in str(token)
        assert answer(url, f"{url.path}ws", **hub, **WEBSOCKET, Origin="https://other.example")[0] == 403
        assert answer(url, "/", **hub)[0] == 403
    with pytest.raises(ValueError, match="path or an address"):
        bf.explore(budworm(), "r", proxy="javascript:0")
