"""A bucket that fails, stalls, or stops accepting a run's credentials."""

import itertools
import signal
import threading
from types import SimpleNamespace

import pytest
from support import object_store
from support.fitting import assert_same_draws
from support.object_store import error_page
from support.pacing import count_iterations, release, start_paced, wait_until_held
from support.processes import committed, wait_until

import bader_stream as bs
from bader_stream.storage import patience
from bader_stream.storage.faults import Silence, Transient
from bader_stream.storage.urls import as_location

_numbers = itertools.count()


@pytest.fixture(scope="module")
def server():
    with object_store.serving() as running:
        yield running


@pytest.fixture
def ending():
    """Stalled requests wait for it."""
    event = threading.Event()
    yield event
    event.set()


@pytest.fixture
def out(server):
    yield as_location(f"s3://lab/outage {next(_numbers)}")
    server.trouble = server.delay = None


@pytest.fixture
def clock(monkeypatch):
    """Time passes only in the pauses between tries, and at no cost."""
    time = SimpleNamespace(now=1.0)
    time.monotonic = lambda: time.now
    time.sleep = lambda seconds: setattr(time, "now", time.now + max(seconds, 1e-6))
    monkeypatch.setattr(patience, "time", time)
    return time


def test_time_alone_ends_the_retries(clock, caplog):
    tries = []

    def attempt(_):
        tries.append(clock.now)
        raise Transient("SlowDown")

    server = patience.Patience()
    with pytest.raises(bs.RunError, match=r"keeps failing \(SlowDown\)"):
        server.request("s3://lab/file", attempt)
    assert 120 <= tries[-1] - tries[0] <= 125
    assert caplog.text.count("Trying again for up to 120 s") == 1
    # What tidies up after that does not wait all over again, but a later request does.
    for pause, least, most in ((0, 1, 1), (60, 25, 60)):
        clock.sleep(pause)
        tries.clear()
        with pytest.raises(bs.RunError):
            server.request("s3://lab/file", attempt)
        assert least <= len(tries) <= most


def test_a_slow_upload_gets_more_time_at_each_try(clock):
    def attempt(silence):
        clock.sleep(min(silence, 70))
        if silence < 70:
            raise Silence("no answer in time")
        return silence

    assert patience.Patience().request("s3://lab/file", attempt) == 80


def test_a_write_outlasts_an_outage_of_100_seconds(server, out, clock):
    server.trouble = lambda _: error_page("503 Slow Down", "SlowDown") if clock.now < 100 else None
    (out / "file").write_bytes(b"kept")
    assert clock.now >= 100 and (out / "file").read_bytes() == b"kept"


@pytest.mark.parametrize("commit", [False, True])
def test_a_stalled_request_is_sent_again(server, out, ending, monkeypatch, commit):
    monkeypatch.setattr(patience, "SILENCE_SECONDS", 0.3)
    stalled = set()

    def stall_the_first_of_each_kind(request):
        is_first = request["REQUEST_METHOD"] not in stalled
        stalled.add(request["REQUEST_METHOD"])
        return is_first and ending.wait()

    # Obstore's own tries come within a second; these are ours.
    monkeypatch.setattr("bader_stream.storage.bucket._QUICK_RETRIES", {"max_retries": 0})
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", f"MADEUPSTALL{commit:d}")
    server.delay = stall_the_first_of_each_kind
    with (out / "file").replacing(commit=commit) as file:
        file.write(b"kept")
    assert (out / "file").read_bytes() == b"kept" and {"PUT", "GET"} <= stalled


@pytest.mark.slow
def test_the_second_signal_stops_a_run_whose_requests_all_stall(long_run, server, out, ending):
    stalled = []
    with start_paced(*long_run[0], "--out", out, hold_at=[150]) as process:
        wait_until_held(process)
        server.delay = lambda request: stalled.append(request) or ending.wait()
        process.send_signal(signal.SIGTERM)
        release(process)
        wait_until(lambda: stalled, process)
        process.send_signal(signal.SIGTERM)
        messages = process.communicate(timeout=600)[1]
    assert process.returncode == 128 + signal.SIGTERM
    # It did not wait for a request to run out of time.
    assert "bader-stream resume" in messages and "no answer in time" not in messages
    server.delay = None
    assert_same_draws(long_run[1], bs.resume(out, quiet=True))


@pytest.mark.slow
def test_credentials_that_expire_are_named_with_the_way_on(long_run, server, out, command, monkeypatch):
    def expire(iteration):
        if iteration == 250:
            server.trouble = lambda _: error_page("400 Bad Request", "ExpiredToken")

    with monkeypatch.context() as patch:
        count_iterations(patch.setattr, expire)
        status, _, messages = command(*long_run[0], "--out", out, "--checkpoint-every", 100)
    server.trouble = None
    assert status == 2 and committed(out, "checkpoint") == 200
    assert "have expired (ExpiredToken). Renew them" in messages and "bader-stream resume" in messages
    assert_same_draws(long_run[1], bs.resume(out, quiet=True))
