"""A real S3 server, and a gateway in front of it that fails on request. Both are on loopback."""

import contextlib
import http.client
import http.server
import os
import subprocess
import threading
import urllib.request

import s3fs

from processes import CLUSTER, ENVIRONMENT, free_port, wait_until

SCRIPT = CLUSTER / "s3/one-node.sh"
KEY = "not-a-real-key-71c2"
SECRET = "not-a-real-secret-4f9a"
HANG_UP = "hang up"
LOSE_REPLY = "lose the reply"
CUT_REPLY = "cut the reply short"


def is_installed():
    return subprocess.run([SCRIPT, "path"], capture_output=True).returncode == 0


def variables(port):
    """All that a client needs, so that it looks nowhere else."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_SESSION_TOKEN": "",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
    }


class Minio:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.files = s3fs.S3FileSystem(
            endpoint_url=self.url, key=KEY, secret=SECRET, use_listings_cache=False
        )

    def start(self):
        keys = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET}
        command = [SCRIPT, "serve", self.folder, str(self.port), str(free_port())]
        self.process = subprocess.Popen(command, env=ENVIRONMENT | keys)
        wait_until(self._is_ready)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _is_ready(self):
        assert self.process.poll() is None, "MinIO did not start"
        with contextlib.suppress(OSError):
            urllib.request.urlopen(f"{self.url}/minio/health/cluster").close()
            return True


class Gateway(http.server.ThreadingHTTPServer):
    """`fault(method, path)` gives None, one of the faults above, or a status and S3's code."""

    request_queue_size = 128  # zarr opens many connections at once

    def __init__(self, minio):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.minio = minio
        self.mend()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def mend(self):
        self.fault = lambda method, path: None

    def fail_from(self, fault, begins=lambda method, path: True):
        """For good, from the first request for which `begins` is true."""
        begun = threading.Event()

        def decide(method, path):
            if begins(method, path):
                begun.set()
            return fault if begun.is_set() else None

        self.fault = decide

    def handle_error(self, request, address):
        """Clients are killed in mid-request."""


class _Relay(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.fault(self.command, self.path)
        self.close_connection = fault in (HANG_UP, LOSE_REPLY, CUT_REPLY)
        if isinstance(fault, tuple):
            self.refuse(*fault)
        elif fault != HANG_UP:
            status, headers, content = self.forward(body)
            if fault != LOSE_REPLY:
                self.reply(status, headers, content[:-1] if fault == CUT_REPLY else content)

    do_DELETE = do_GET = do_HEAD = do_POST = do_PUT = relay

    def forward(self, body):
        onward = http.client.HTTPConnection("127.0.0.1", self.server.minio.port)
        with contextlib.closing(onward):
            onward.request(self.command, self.path, body or None, dict(self.headers))
            reply = onward.getresponse()
            content = reply.read()
        length = reply.getheader("Content-Length", len(content))
        headers = {k: v for k, v in reply.getheaders() if k != "Transfer-Encoding"}
        return reply.status, headers | {"Content-Length": length}, content

    def refuse(self, status, code):
        """Its message repeats the keys, as some servers' do. With no code, it is a proxy's."""
        error = f"<Error><Code>{code}</Code><Message>{KEY} {SECRET}</Message></Error>"
        content = error.encode() if code else b"no such page"
        self.reply(status, {"Content-Length": len(content)}, content * (self.command != "HEAD"))

    def reply(self, status, headers, content):
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass
