"""The web server, in a thread of its own. It listens on this machine alone, at an address with a secret."""

import asyncio
import logging
import math
import os
import secrets
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import httputil, netutil, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream

ADDRESS = "127.0.0.1"
# The browser may load from this server alone. Bokeh starts from inline scripts, and compiles its own callbacks.
POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; frame-src 'self'; base-uri 'none'; form-action 'none'"
)
ENTRANCE = Path(__file__).with_name("entrance.html").read_text(encoding="utf-8")
TICKET_LIFE = 120  # seconds in which a browser must come for the secret


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A page may be closed while a picture is on its way."""
    return record.msg != "Failed sending message as connection was closed"


def usual_proxy() -> str:
    """Where JupyterHub or code-server says that it passes requests on to a port; empty on any other machine."""
    if hub := os.environ.get("JUPYTERHUB_SERVICE_PREFIX"):
        return f"{hub.rstrip('/')}/proxy/{{port}}/"
    return os.environ.get("VSCODE_PROXY_URI", "").replace("{{port}}", "{port}")


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Refused. Open the whole address that bifurc gave. Behind a proxy, give explore its `proxy`.\n")


class _Entrance(web.RequestHandler):
    """The answer to a ticket: for the first browser that brings it, a page that holds the secret.

    A notebook loads its frames anew as cells move. That browser then takes the page from its own cache.
    """

    def initialize(self, secret: str | None) -> None:
        self._secret = secret

    def get(self) -> None:
        if self._secret:
            self.set_header("Cache-Control", "private, max-age=31536000, immutable")
            self.finish(ENTRANCE.replace("SECRET", self._secret))
        elif "If-None-Match" in self.request.headers:
            self.set_status(304)
        else:
            self.set_status(403)
            self.finish("This address has been used, or has lapsed. Run the cell again.")


class _Headers(web.OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, httputil.HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = POLICY
        headers["Referrer-Policy"] = "no-referrer"
        headers["X-Content-Type-Options"] = "nosniff"
        return status_code, headers, chunk


class _Application(BokehTornado):
    def __init__(
        self, make_page: Callable[[Document], None], port: int, proxy: str, secret: str, tickets: dict[str, float]
    ) -> None:
        self._hosts, self._secret, self._tickets = [f"{ADDRESS}:{port}", f"localhost:{port}"], secret, tickets
        self._proxy = proxy
        super().__init__(
            make_page,
            prefix=secret,
            extra_websocket_origins=["*"],  # `find_handler` has checked them
            include_headers=[],  # Bokeh would write them into the page, with a notebook server's login
            include_cookies=[],
            use_index=False,
            transforms=[_Headers],
        )

    def log_request(self, handler: web.RequestHandler) -> None:
        """Nothing: each line would hold the secret, and land in a notebook."""

    def _is_own(self, headers: httputil.HTTPHeaders) -> bool:
        """The host's name stops a site that points its own name here. Only a proxy knows its own, and checks it."""
        host, origin = headers.get("Host"), headers.get("Origin")
        if not self._proxy:
            return host in self._hosts and origin in (None, f"http://{host}")
        hosts = filter(None, (host, headers.get("X-Forwarded-Host"), urlsplit(self._proxy).netloc))
        return origin is None or origin.partition("://")[2] in hosts

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> Any:
        """The secret stops this machine's other users."""
        first_part = request.path.lstrip("/").partition("/")[0]
        knows_secret = secrets.compare_digest(first_part.encode(errors="replace"), self._secret.encode())
        is_own = self._is_own(request.headers)
        if is_own and knows_secret:
            return super().find_handler(request, **kwargs)
        if is_own and request.method == "GET" and first_part in self._tickets:
            is_fresh, self._tickets[first_part] = time.monotonic() < self._tickets[first_part], -math.inf
            return self.get_handler_delegate(request, _Entrance, {"secret": self._secret if is_fresh else None})
        return self.get_handler_delegate(request, _Refusal)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """From beside the page, whatever Bokeh's environment variables say, and without its typesetting of formulas."""
        return Resources(mode="server", root_url="./", components=["bokeh", "bokeh-widgets"])


class _Listener(HTTPServer):
    """It knows its websockets too. Left open when it stops, they would make a dead page look alive."""

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        super().initialize(*args, **kwargs)
        self.streams: weakref.WeakSet[IOStream] = weakref.WeakSet()

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self.streams.add(stream)
        super().handle_stream(stream, address)


class Server:
    def __init__(self, make_page: Callable[[Document], None], port: int, proxy: str) -> None:
        if not isinstance(proxy, str) or (proxy and not proxy.startswith(("/", "http://", "https://"))):
            raise ValueError(f'Give the proxy as a path or an address, such as "/proxy/{{port}}/", not {proxy!r}.')
        if isinstance(port, bool) or not isinstance(port, int) or not 0 <= port < 2**16:
            raise ValueError(f"The port must be a whole number below 65536, or 0 for any free one, not {port!r}.")
        try:
            self._sockets = netutil.bind_sockets(port, ADDRESS)
        except OSError as error:
            raise OSError(f"Cannot listen on port {port}: {error.strerror}. Choose another, or leave it out.") from None
        self._port, self._secret = self._sockets[0].getsockname()[1], secrets.token_hex(16)
        self.url = f"http://{ADDRESS}:{self._port}/{self._secret}/"
        self.proxy = proxy and proxy.replace("{port}", str(self._port)).rstrip("/") + "/"
        self._root = self.proxy or f"http://{ADDRESS}:{self._port}/"  # as the browser sees it
        self.address = f"{self._root}{self._secret}/"
        self._tickets: dict[str, float] = {}  # with the time at which each lapses
        logging.getLogger("bokeh.server.views.ws").addFilter(_is_worth_logging)
        started: Future[Callable[[], object]] = Future()
        self._thread = threading.Thread(target=self._run, args=(make_page, started), name="bifurc server", daemon=True)
        self._thread.start()
        self._ask_to_stop = started.result()

    def ticket(self) -> str:
        """An address that lets one browser in, for a short time. Where it is kept afterwards, it gives nothing away."""
        ticket = secrets.token_hex(16)
        self._tickets[ticket] = time.monotonic() + TICKET_LIFE
        return f"{self._root}{ticket}/"

    def _run(self, make_page: Callable[[Document], None], started: Future[Callable[[], object]]) -> None:
        try:
            asyncio.run(self._serve(make_page, started))
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    async def _serve(self, make_page: Callable[[Document], None], started: Future[Callable[[], object]]) -> None:
        application = _Application(make_page, self._port, self.proxy, self._secret, self._tickets)
        stop, loop, http = asyncio.Event(), IOLoop.current(), _Listener(application)
        http.add_sockets(self._sockets)
        server = BaseServer(loop, application, http)
        server.start()
        started.set_result(lambda: loop.add_callback(stop.set))
        await stop.wait()
        server.stop()
        for stream in list(http.streams):
            stream.close()
        await http.close_all_connections()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._ask_to_stop()
            self._thread.join()
