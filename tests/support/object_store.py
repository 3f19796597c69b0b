"""Moto's S3 server on the loopback address, which counts its requests and can be made to fail."""

import io
import logging
import os
import threading
from contextlib import contextmanager
from unittest import mock

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

KEY = "MADEUPKEY4TESTS"
SECRET = "made-up-secret-for-tests"


class Server:
    def __init__(self):
        self.moto = DomainDispatcherApplication(create_backend_app)
        self.requests = []
        """Each one's method, path, and the bytes of its answer."""
        self.trouble = None
        """Given the request, it may return the status and body with which to refuse it."""
        self._turn = threading.Lock()

    def __call__(self, request, respond):
        length = int(request.get("CONTENT_LENGTH") or 0)
        if length:
            body = request["wsgi.input"].read(length)
            # S3 drops an upload that is cut short; moto would keep it.
            if len(body) < length:
                respond("400 Bad Request", [])
                return []
            request["wsgi.input"] = io.BytesIO(body)
        # One at a time: moto's conditional writes are not atomic, and nothing may overtake what `trouble` let pass.
        with self._turn:
            return self._answer(request, respond)

    def _answer(self, request, respond):
        refusal = self.trouble(request) if self.trouble else None
        if refusal:
            respond(refusal[0], [("Content-Length", str(len(refusal[1])))])
            return [refusal[1].encode()]
        answer = b"".join(self.moto(request, respond))
        self.requests.append((request["REQUEST_METHOD"], request["PATH_INFO"], len(answer)))
        return [answer]


@contextmanager
def serving():
    """Has the bucket `lab`. Meanwhile, the environment leads to this server and nowhere else."""
    import botocore.session

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    app = Server()
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    settings = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | {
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
            botocore.session.get_session().create_client("s3").create_bucket(Bucket="lab")
            yield app
    finally:
        server.shutdown()
        server.server_close()
