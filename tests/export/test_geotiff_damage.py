"""A map has no flags beside its values, so it shows no damaged scan unasked."""

import numpy as np
import rasterio

import tapeio
from tests.support import FIXTURES, run


def test_a_damaged_scan_is_missing_unless_it_is_asked_for(tmp_path):
    with tapeio.open(FIXTURES / "avhrr_gac.tap") as tape:
        items = list(tape.items())
    data = bytes(items[10])
    items[10] = tapeio.Block(data[:600] + b"\x2a\x55" * 1200 + data[3000:], bad=True)
    tapeio.write(tmp_path / "bad.tap", items)

    def mapped(source, *options):
        choices = ["--dataset", 1, "--variables", "brightness_temperature_4", "--resolution", 0.05]
        result = run("decode", source, *choices, "-O", tmp_path / "map.tif", "--force", *options)
        with rasterio.open(tmp_path / "map.tif") as tiff:
            return tiff.read(1), "scans-not-mapped" in result.stderr

    (sound, _), (masked, warned), (kept, warned_if_kept) = (
        mapped(FIXTURES / "avhrr_gac.tap"),
        mapped(tmp_path / "bad.tap"),
        mapped(tmp_path / "bad.tap", "--keep-doubtful"),
    )
    assert (warned, warned_if_kept) == (True, False)
    assert np.isnan(masked).sum() > np.isnan(sound).sum()
    assert np.nanmax(abs(masked - sound)) < 10 < np.nanmax(abs(kept - sound))
