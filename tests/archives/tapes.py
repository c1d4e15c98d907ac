"""What the tests of archives share."""

import io
import tarfile

import tapeio
from fixtures.makers.archives import unlabelled


def entry(name, content=b"", **fields):
    """A tar header and its data, whatever the header says."""
    header = tarfile.TarInfo(name)
    header.size = len(content)
    for field, value in fields.items():
        setattr(header, field, value)
    return header.tobuf(tarfile.GNU_FORMAT) + content + bytes(-len(content) % 512)


def bare_tar(*entries):
    return io.BytesIO(b"".join(entries) + bytes(1024))


def unpack_blocks(folder, blocks, **options):
    """Unpack a tape of one file. Returns the result, and each file's bytes by its name on the tape."""
    tapeio.write(folder / "reel.tap", unlabelled(blocks), "simh", force=True)
    result = tapeio.unpack(folder / "reel.tap", folder / "out", force=True, **options)
    return result, {file["name"]: (folder / "out" / file["path"]).read_bytes() for file in result.files}


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }
