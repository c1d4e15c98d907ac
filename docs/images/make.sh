#!/usr/bin/env bash
# Draw the manual's pictures again. It needs chromium, and the files of `python -m tests.public_files`.
set -euo pipefail
cd "$(dirname "$0")/../.."

orbit=$(find -L out/public ../shared -name 'NSS.HIRX.NP.D11177.S0611.*' -print -quit 2>/dev/null || true)
tapeio plot "$orbit" --channel 8 --map -o docs/images/quick-look.png --force
tapeio plot fixtures/avhrr_gac.tap --channel 4 --map -o docs/images/orbit-map.png --force
tapeio plot fixtures/buoy.tap --bytes -o docs/images/bytes.png --force
sed -n '/^import matplotlib/,/savefig/p' docs/guides/orbit-to-map.md | python - && mv mean-map.png docs/images/

# The report shows two synthetic fixtures on one reel, with some blocks marked as bad.
mkdir -p out
python - <<'END'
import tapeio

items = []
for name in ("avhrr_gac.tap", "nimbus5_scr.tap"):
    with tapeio.open(f"fixtures/{name}") as tape:
        for file in tape.files.with_blocks():
            items += [*file.blocks, tapeio.TAPE_MARK]
for index in (18, 19, 118):
    items[index] = tapeio.Block(items[index], bad=True)
tapeio.write("out/synthetic.tap", [*items, tapeio.TAPE_MARK], force=True)
END
tapeio report out/synthetic.tap --title "A synthetic reel" -o out/synthetic.html --force || [ $? = 1 ]
chromium --headless --no-sandbox --hide-scrollbars --window-size=1240,1250 --screenshot=docs/images/report.png out/synthetic.html
