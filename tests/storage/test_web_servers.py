"""Input and published runs on a web server, on the loopback address."""

import contextlib
import gzip
import http.server
import threading
import time
from email.utils import formatdate
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import bader_stream as bs
from bader_stream.storage import patience
from bader_stream.storage.connections import connect
from bader_stream.storage.urls import as_location
from bader_stream.storage.web import Web


class Handler(http.server.BaseHTTPRequestHandler):
    """Serves the server's `folder` in its `manner`. It knows no HEAD."""

    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def start(self, status, **headers):
        self.send_response(status)
        if self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()

    def do_GET(self):
        self.server.asked.append(self.path)
        file = self.server.folder / unquote(self.path).lstrip("/")
        manner = self.server.first.pop(0) if self.server.first else self.server.manner
        if isinstance(manner, int) or not file.is_file():
            self.start(manner if isinstance(manner, int) else self.server.missing, Content_Length=0)
            return
        # A client that only looks whether the file is there hangs up early.
        with contextlib.suppress(ConnectionError):
            getattr(self, manner)(file.read_bytes())

    def plain(self, body, **headers):
        self.start(200, Content_Length=len(body), **headers)
        self.wfile.write(body)

    def compressed(self, body):
        self.plain(gzip.compress(body), Content_Encoding="gzip")

    def mislabelled(self, body):
        self.plain(body, Content_Encoding="gzip")

    def chunked(self, body):
        self.start(200, Transfer_Encoding="chunked")
        for piece in (*filter(None, (body[:10], body[10:])), b""):
            self.wfile.write(b"%x\r\n%s\r\n" % (len(piece), piece))

    def cut(self, body):
        self.start(200, Content_Length=len(body))
        self.wfile.write(body[: len(body) // 2])
        self.close_connection = True

    def stalled(self, body):
        self.cut(body)
        self.server.ending.wait()


@pytest.fixture
def web(tmp_path, monkeypatch):
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(folder=tmp_path, manner="plain", first=[], missing=404, asked=[], ending=threading.Event())
        server.retry_after = None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.ending.set()
        server.shutdown()


@pytest.mark.parametrize("manner", ["plain", "chunked", "compressed"])
def test_a_published_run_opens_lazily(quick_fit, web, manner):
    local = quick_fit(out=web.folder / "my run")
    web.manner = manner
    url = f"{web.url}/my%20run"
    fit = bs.open(url)
    assert len(web.asked) == 1
    np.testing.assert_array_equal(fit.draws.gamma[..., 7], local.draws.gamma[..., 7])
    assert {path.partition("/gamma/c")[2] for path in web.asked} == {"", "/0/0/0", "/1/0/0"}
    pd.testing.assert_frame_equal(fit.results(), local.results())
    assert fit.summary().splitlines()[:3] == local.summary().splitlines()[:3]
    with pytest.raises(bs.InputError, match="nothing can be written"):
        bs.resume(url)


@pytest.mark.parametrize("missing", [403, 404])
def test_several_runs_open_however_a_missing_file_is_answered(quick_fit, web, missing):
    local = quick_fit(
        out=web.folder / "runs", reference=None, design="~ donor + condition", test=["donor", "condition"]
    )
    web.missing = missing
    opened = bs.open(f"{web.url}/runs")
    pd.testing.assert_frame_equal(opened.table(), local.table())
    assert all(name in opened.summary() for name in local)
    with pytest.raises(bs.InputError, match={403: "refused .* what they do not have", 404: "holds no run"}[missing]):
        bs.open(f"{web.url}/absent")


def totals(url):
    found = bs.check(url, groups="A,A,B,B", reference="A", quiet=True)
    return [library["total"] for library in found["libraries"]]


@pytest.fixture
def counts(web):
    (web.folder / "counts.tsv").write_text("gene\ta\tb\tc\td\ng1\t5\t7\t30\t31\ng2\t9\t9\t9\t9\n")
    return f"{web.url}/counts.tsv"


@pytest.mark.parametrize("first", [["chunked"], ["compressed"], ["cut", "cut"], [503, 429], ["stalled"]])
def test_input_arrives_whole(web, counts, first, monkeypatch):
    monkeypatch.setattr(patience, "SILENCE_SECONDS", 0.3)
    web.first = list(first)
    assert totals(counts) == [14, 16, 39, 40] and not web.first


@pytest.mark.parametrize(
    ("manner", "words"),
    [
        (401, "needs a login"),
        (403, r"was refused \(status 403\)"),
        (404, "There is no file at"),
        (418, "answers with status 418"),
        ("mislabelled", "calls its reply compressed"),
    ],
)
def test_a_refusal_names_its_cause(web, counts, manner, words):
    web.manner = manner
    with pytest.raises(bs.InputError, match=words):
        totals(counts)


@pytest.mark.parametrize(
    "root",
    [
        "https://lab.s3.amazonaws.com",
        "https://s3.eu-west-1.amazonaws.com",
        "https://lab.blob.core.windows.net",
        "https://account.r2.cloudflarestorage.com",
    ],
)
def test_a_link_to_a_clouds_host_is_a_plain_one(root):
    """Nothing is sent."""
    location = as_location(f"{root}/public/counts.tsv")
    assert (location.root, location.key) == (root, "public/counts.tsv")
    assert type(connect(location.root)) is Web


@pytest.mark.parametrize("path", ["a+b", "a%2Bb", "a%2Fb", "%2Fa", "a//b", "a%20b", "a%2520b", "a=1,b;c:d", "%C3%A9"])
def test_a_url_is_sent_as_given(web, counts, path):
    folder = web.folder / unquote(path).lstrip("/")
    folder.mkdir(parents=True)
    (web.folder / "counts.tsv").rename(folder / "counts.tsv")
    url = f"{web.url}/{path}/counts.tsv"
    assert totals(url) == [14, 16, 39, 40]
    assert set(web.asked) == {f"/{path}/counts.tsv"}
    assert str(as_location(url)) == url


def test_a_name_below_a_url_is_escaped(web):
    (web.folder / "50% #1?").write_text("there")
    file = as_location(web.url) / "50% #1?"
    assert (file.name, file.read_bytes()) == ("50% #1?", b"there")
    assert as_location(str(file)) == file
    with pytest.raises(bs.InputError, match="no whole URL"):
        as_location(f"{web.url}/a%2F%2E%2E%2Fb")


def test_retry_after_is_obeyed(web, counts, monkeypatch):
    pauses = []
    monkeypatch.setattr(patience._Waiter, "sleep", lambda _, seconds: pauses.append(seconds))
    monkeypatch.setattr(time, "time", lambda: 1e9)
    for header, seconds in (("30", 30), (formatdate(1e9 + 45, usegmt=True), 45), ("soon", 0)):
        web.retry_after = header
        web.first = [429]
        assert as_location(counts).is_file()
        assert seconds < pauses.pop() <= seconds + 0.1
    web.retry_after = "3600"
    web.first = [503]
    with pytest.raises(bs.RunError, match="asks for a pause of 3,600 s"):
        as_location(counts).is_file()
    assert not pauses
