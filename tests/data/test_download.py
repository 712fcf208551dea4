"""Against a real HTTP server on loopback."""

import logging
import subprocess
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data import download as downloading
from support import COMMAND, run

NAME = "csi15-64x32-qam16"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return mimobench.mirror(tmp_path_factory.mktemp("mirror"), [NAME])[0].parent


@pytest.fixture
def serve(folder, empty_cache, monkeypatch, caplog):
    """`serve("429", "good")` answers requests in those ways in turn, repeating the last."""
    monkeypatch.setattr(downloading, "FIRST_PAUSE_SECONDS", 0.01)
    caplog.set_level(logging.INFO, "mimobench")
    content, servers = (folder / f"{NAME}.h5").read_bytes(), []

    def start(*script, retry_after="0", headers=None):
        requests, headers = [], [] if headers is None else headers

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                requests.append(self.path)
                way, middle = script[min(len(requests), len(script)) - 1], len(content) // 2
                headers.append(self.headers)
                body = content if way in ("good", "cut", "ranges") else b"<html>Please sign in</html>"
                if way == "flipped":
                    body = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
                start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if way == "ranges" else 0
                self.send_response(int(way) if way.isdigit() else 206 if start else 200)
                if start:
                    self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
                self.send_header("Content-Length", str(len(body) - start))
                self.send_header("Retry-After", retry_after)
                self.end_headers()
                self.wfile.write(body[start:][: {"cut": 3 << 20, "ranges": len(body) // 5 + 1}.get(way)])

            def log_message(self, *arguments):
                pass

        servers.append(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=servers[-1].serve_forever, args=(0.02,), daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}/sets", requests

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def assert_good_cache(home):
    assert f"the frozen set {NAME}" in mimobench.verify(NAME)
    assert [path.name for path in (home / "datasets").iterdir() if path.suffix != ".lock"] == [f"{NAME}.h5"]


@pytest.mark.parametrize(("way", "reason"), [("html", "web page"), ("cut", "was cut"), ("flipped", "damaged")])
@pytest.mark.slow
@pytest.mark.long
def test_a_bad_mirror_ends_in_a_rebuild(serve, empty_cache, caplog, way, reason):
    mimobench.download(NAME, serve(way)[0])
    assert reason in caplog.text and "rebuilt from its recipe, since no mirror worked" in caplog.text
    assert_good_cache(empty_cache)


@pytest.mark.slow
@pytest.mark.long
def test_404_then_a_good_mirror(serve, empty_cache, caplog, monkeypatch):
    (missing, asked), (good, _) = serve("404"), serve("good")
    monkeypatch.setenv("MIMOBENCH_MIRROR", good)
    mimobench.download(NAME, missing)
    assert asked == [f"/sets/{NAME}.h5"] and f"downloaded from {good}" in caplog.text
    assert_good_cache(empty_cache)


def test_429_and_a_cut_are_tried_again(serve, empty_cache, caplog):
    address, asked = serve("429", "cut", "good")
    mimobench.download(NAME, address)
    assert len(asked) == 3 and "downloaded from" in caplog.text
    assert_good_cache(empty_cache)


def test_a_download_that_is_cut_again_and_again_resumes(serve, empty_cache, caplog):
    address, _ = serve("ranges", headers=(headers := []))
    mimobench.download(NAME, address)
    starts = [int(sent.get("Range", "bytes=0-")[6:-1]) for sent in headers]
    assert starts == [starts[1] * fifth for fifth in range(5)] and "downloaded from" in caplog.text
    assert headers[0]["User-Agent"] == f"mimobench/{mimobench.__version__}"
    assert_good_cache(empty_cache)


def test_a_date_in_retry_after_is_waited_for_and_a_zenodo_record_is_understood(serve, monkeypatch):
    monkeypatch.setattr(downloading, "time", SimpleNamespace(time=lambda: 1e9, sleep=(pauses := []).append))
    address, asked = serve("429", "good", retry_after=formatdate(1e9 + 12, usegmt=True))
    mimobench.download(NAME, address.replace("/sets", "/records/123"))
    assert pauses == [12] and asked[1] == f"/records/123/files/{NAME}.h5"


@pytest.mark.slow
@pytest.mark.long
def test_two_processes_fetch_once(serve, empty_cache):
    address, asked = serve("good")
    processes = [subprocess.Popen([*COMMAND, "download", NAME, "--mirror", address]) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0] and len(asked) == 1
    assert_good_cache(empty_cache)


def test_another_set_under_the_name_is_refused(small, tmp_path, empty_cache, caplog):
    (tmp_path / f"{NAME}.h5").write_bytes(small.path.read_bytes())
    with pytest.raises(MimobenchError, match="--force"):
        mimobench.mirror(tmp_path, [NAME])
    with pytest.raises(downloading._Failed, match="lacks the digest"):
        downloading._receive(str(tmp_path), downloading.frozen_set(NAME), tmp_path / "partial")


@pytest.mark.slow
@pytest.mark.long
def test_a_damaged_cache_is_reported_and_then_mended_from_a_folder(folder, empty_cache):
    path = mimobench.download(NAME, folder).path
    with path.open("r+b") as stream:
        stream.seek(10**7)
        stream.write(b"damage")
    checked = run("verify")
    assert checked.returncode == 1 and "damaged" in checked.stderr
    assert f"downloaded from {folder}" in run("download", NAME, "--mirror", folder).stderr
    assert_good_cache(empty_cache)


def test_unknown_names_and_schemes(empty_cache):
    with pytest.raises(MimobenchError, match="did you mean 'uma-64x32-qam16'"):
        mimobench.download("uma-64x32-16qam")
    with pytest.raises(MimobenchError, match="http or https"):
        mimobench.download(NAME, "ftp://127.0.0.1/sets")
