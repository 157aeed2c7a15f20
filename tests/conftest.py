import gc
import os
import signal
import tempfile

import matplotlib
import pytest

matplotlib.use("agg")
gc.set_threshold(50_000)  # JAX's traces live long, and at the usual 700 a twentieth of the time goes to visiting them


def pytest_configure(config):
    """All workers share one cache of kernels, fresh unless one is named. The user's own is left alone."""
    if "BIFURC_TEST_CACHE" in os.environ:
        os.environ["BIFURC_CACHE_DIR"] = os.environ["BIFURC_TEST_CACHE"]
    elif not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["BIFURC_CACHE_DIR"] = folder.name


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def compilations():
    """A list that grows by one whenever JAX traces or compiles anything."""
    import jax.monitoring

    seen = []

    def listen(event, duration, **_):
        if event.startswith("/jax/core/compile"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def ctrl_c_before_cycles(monkeypatch):
    """A real signal, once the equilibria are known. A shell makes its background jobs ignore that signal."""
    from bifurc.orbits.families import Families

    follow = Families.follow_hopf_points

    def interrupted(self):
        signal.raise_signal(signal.SIGINT)
        follow(self)

    monkeypatch.setattr(Families, "follow_hopf_points", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)
