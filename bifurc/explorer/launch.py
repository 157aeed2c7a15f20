"""`explore` and its result."""

import atexit
import contextlib
import html
import sys
import threading
import webbrowser
from typing import TYPE_CHECKING, Self

import bifurc as bf
from bifurc.explorer.view import Vary, View, first_view

if TYPE_CHECKING:
    from bokeh.document import Document

    from bifurc.explorer.page import Page

HEIGHT = 760  # pixels of a notebook's cell, which hold two rows of panels
PATIENCE = 30  # seconds for a cancelled analysis to end. Python must not exit while a thread is inside JAX.


def explore(
    model: bf.Model,
    vary: Vary = None,
    *,
    y: str | None = None,
    cycles: bool = True,
    port: int = 0,
    proxy: str | None = None,
) -> "Explorer":
    """A live view of a model: drag a parameter, and the whole diagram follows.

    As the last line of a notebook's cell it appears there. In a script, call `.show()` on the result.
    It needs the extra `explore`.

    Args:
        model: A flow or a map. The equations of one from text can be edited in the page.
        vary: The diagram's parameter and its window, as in `{"r": (0, 1)}`. A second one adds the atlas. By default
            the model's own, or else its first parameter from zero to twice its value.
        y: The state or output to plot; the first state by default.
        cycles: Whether to follow periodic orbits.
        port: On which to listen, at 127.0.0.1. Any free one by default.
        proxy: Where a notebook server passes requests on to that port, as in `"/proxy/{port}/"`. On JupyterHub and
            code-server it is known. An empty string means none.

    Returns:
        An `Explorer`, which serves the page until it is closed or Python exits.

    Example:
        >>> with bf.explore(bf.models.budworm, {"r": (0.1, 1)}) as view:
        ...     view.url.startswith("http://127.0.0.1:")
        True
    """
    _check_bokeh()
    if isinstance(model, bf.SwitchingModel):
        raise TypeError(
            "explore takes no switching model. Use diagram, or explore each piece: model.below and model.above."
        )
    if not isinstance(model, bf.Model):
        raise TypeError(f"Expected a bifurc model, not {type(model).__name__}. Make one with @bf.ode or bf.parse.")
    return Explorer(first_view(model, vary, y, cycles), port, proxy)


def _check_bokeh() -> None:
    try:
        from bokeh.document.config import DocumentConfig  # noqa: F401  It is new in the oldest release that serves.
    except ImportError:
        remedy = 'In a clone of bifurc, run: pip install ".[explore]"'
        raise ImportError(f"explore needs Bokeh 3.8 or later. {remedy}") from None


class Explorer:
    """The result of `explore`. Leaving a `with` block closes it."""

    def __init__(self, view: View, port: int, proxy: str | None) -> None:
        from bifurc.explorer.server import Server, usual_proxy

        self._view, self._closed = view, threading.Event()
        self._pages: list[Page] = []
        self._server = Server(self._make_page, port, usual_proxy() if proxy is None else proxy)
        atexit.register(self.close)

    @property
    def url(self) -> str:
        """The page's address on this machine. Its last part is a secret, without which the server refuses."""
        return self._server.url

    @property
    def model(self) -> bf.Model:
        """As the page has it now: with its equations, its sliders' values and the cursor's."""
        return self._view.at_cursor

    def show(self, browser: bool = True) -> None:
        """Print the address, open the page, and wait for Ctrl-C. Then close.

        Args:
            browser: Whether to open the page in the default browser.

        Returns:
            Nothing.
        """
        # A notebook saves what is printed, and other users can read a browser's command line.
        address = self._server.ticket() if "ipykernel" in sys.modules else self._server.address
        if address.startswith("/"):
            address, browser = f"{address} on your notebook server", False
        print(f"Exploring {self._view.model.name} at {address}\nCtrl-C stops.", flush=True)
        if browser:
            webbrowser.open(self._server.ticket())
        with self, contextlib.suppress(KeyboardInterrupt):
            while not self._closed.wait(0.5):  # on Windows an endless wait is deaf to Ctrl-C
                pass

    def close(self) -> None:
        """Stop the server and all work."""
        self._closed.set()
        atexit.unregister(self.close)
        for page in list(self._pages):
            page.close()
        self._server.stop()
        while self._pages:
            self._pages.pop().close(PATIENCE)

    def _make_page(self, document: "Document") -> None:
        """A page that is loaded again goes on from the last view, so that an edit is not lost."""
        from bifurc.explorer.page import Page

        page = Page(document, self._view, self._remember)
        self._pages.append(page)
        document.on_session_destroyed(lambda context: self._forget(page))

    def _remember(self, view: View) -> None:
        self._view = view
        for page in self._pages:
            page.follow(view)

    def _forget(self, page: "Page") -> None:
        page.close()
        self._pages = [other for other in self._pages if other is not page or page.work.is_busy]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        place = "closed" if self._closed.is_set() else "at its .url"
        return f"<Explorer of {self._view.model.name}, {place}>"

    def _repr_html_(self) -> str | None:
        if self._closed.is_set():
            return None
        style = f"width: 100%; height: {HEIGHT}px; border: 0"
        return f'<iframe src="{html.escape(self._server.ticket())}" title="bifurc" style="{style}"></iframe>'
