import gzip
import hashlib
import lzma
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests import public_files
from tests.support import shared


@pytest.fixture
def host(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served = tmp_path / "served" / "owner" / "repo" / "abc"
    served.mkdir(parents=True)
    (served / "a reel.tap").write_bytes(b"reel")
    (served / "b.tap.gz").write_bytes(gzip.compress(b"reel"))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_sound_files_are_fetched_and_others_named(host, tmp_path, capsys):
    right = hashlib.sha256(b"reel").hexdigest()
    files = [
        ("t/plain.tap", "a reel.tap", right),
        ("t/packed.tap.gz", "a reel.tap", right),
        ("t/repacked.tap.xz", "b.tap.gz", right),
        ("t/wrong.tap.xz", "b.tap.gz", "0" * 64),
        ("t/changed.tap", "a reel.tap", "0" * 64),
        ("t/gone.tap", "gone.tap", right),
    ]
    table, folder = tmp_path / "table.tsv", tmp_path / "public" / "data"
    rows = [f"{name}\towner/repo\tabc\t{path}\t{checksum}" for name, path, checksum in files]
    table.write_text("\n".join(["name\trepository\tcommit\tpath\tsha256", *rows]))
    assert public_files.main(["--host", host, "--table", str(table), "--folder", str(folder)]) == 1
    assert sorted(path.name for path in (folder / "t").iterdir()) == [
        "packed.tap.gz",
        "plain.tap",
        "repacked.tap.xz",
    ]
    assert (
        (folder / "t/plain.tap").read_bytes()
        == gzip.decompress((folder / "t/packed.tap.gz").read_bytes())
        == lzma.decompress((folder / "t/repacked.tap.xz").read_bytes())
        == b"reel"
    )
    told = capsys.readouterr().err
    assert "t/changed.tap was not fetched" in told and "t/gone.tap was not fetched" in told


@pytest.mark.parametrize("row", public_files.listed(), ids=lambda row: row["name"])
def test_the_checksums_are_those_of_the_files_that_tests_read(row):
    data = shared(f"data/{row['name']}").read_bytes()
    if library := public_files.packer(row):
        data = library.decompress(data)
    assert hashlib.sha256(data).hexdigest() == row["sha256"]
