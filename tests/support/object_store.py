"""Moto's S3 server on the loopback address, which counts its requests and can be made to fail."""

import io
import json
import logging
import os
import threading
from contextlib import contextmanager
from unittest import mock

from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

KEY = "MADEUPKEY4TESTS"
SECRET = "made-up-secret-for-tests"


def error_page(status, code):
    return status, f"<Error><Code>{code}</Code><AWSAccessKeyId>{KEY}</AWSAccessKeyId></Error>"


class Server:
    def __init__(self):
        self.moto = DomainDispatcherApplication(create_backend_app)
        self.requests = []
        """Each one's method, path, and the bytes of its answer."""
        self.trouble = None
        """Given the request, it may return the status and body with which to refuse it."""
        self.delay = None
        """Given the request, it may keep it waiting while others pass. If it returns true, nothing is done."""
        self.client = None
        """Botocore's, to put there what the package never would."""
        self.is_google = False
        self.missing_deletes = 0
        self._turn = threading.Lock()

    def has(self, path):
        bucket, _, key = path.lstrip("/").partition("/")
        return key in s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_bucket(bucket).keys

    def __call__(self, request, respond):
        length = int(request.get("CONTENT_LENGTH") or 0)
        if length:
            body = request["wsgi.input"].read(length)
            # S3 drops an upload that is cut short; moto would keep it.
            if len(body) < length:
                respond("400 Bad Request", [])
                return []
            request["wsgi.input"] = io.BytesIO(body)
        if self.delay and self.delay(request):
            respond("500 Dropped", [])
            return []
        # One at a time: moto's conditional writes are not atomic, and nothing may overtake what `trouble` let pass.
        with self._turn:
            return self._answer(request, respond)

    def _answer(self, request, respond):
        refusal = self.trouble(request) if self.trouble else None
        if refusal:
            respond(refusal[0], [("Content-Length", str(len(refusal[1])))])
            return [refusal[1].encode()]
        answer = b"".join((self._as_google if self.is_google else self.moto)(request, respond))
        self.requests.append((request["REQUEST_METHOD"], request["PATH_INFO"], len(answer)))
        return [answer]

    def _as_google(self, request, respond):
        """Its XML interface is S3's, but for generations and for deleting what is not there."""
        if request["REQUEST_METHOD"] == "DELETE" and not self.has(request["PATH_INFO"]):
            self.missing_deletes += 1
            respond("404 Not Found", [("Content-Length", "0")])
            return []
        request["HTTP_AUTHORIZATION"] = f"AWS4-HMAC-SHA256 Credential={KEY}/20260101/us-east-1/s3/aws4_request"
        request["RAW_URI"] = request["REQUEST_URI"] = request["RAW_URI"].replace("%2F", "/")
        return self.moto(request, lambda status, headers: respond(status, [*headers, ("x-goog-generation", "1")]))


@contextmanager
def like_google(server, monkeypatch):
    """Meanwhile, gs:// leads to this server, with no sign-in."""
    account = dict.fromkeys(("client_email", "private_key", "private_key_id"), "")
    account |= {"gcs_base_url": os.environ["AWS_ENDPOINT_URL"], "disable_oauth": True}
    monkeypatch.setenv("GOOGLE_SERVICE_ACCOUNT_KEY", json.dumps(account))
    monkeypatch.setenv("GOOGLE_ALLOW_HTTP", "true")
    monkeypatch.setenv("GOOGLE_SKIP_SIGNATURE", "true")
    with mock.patch.object(server, "is_google", True):
        yield


@contextmanager
def serving():
    """Has the bucket `lab`. Meanwhile, the environment leads to this server and nowhere else."""
    import botocore.session

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    app = Server()
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    settings = {
        name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "GOOGLE_", "AZURE_"))
    } | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    try:
        with mock.patch.dict(os.environ, settings, clear=True):
            app.client = botocore.session.get_session().create_client("s3")
            app.client.create_bucket(Bucket="lab")
            yield app
    finally:
        server.shutdown()
        server.server_close()
        # Moto's buckets belong to the process, and the next server would find them.
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"].reset()
