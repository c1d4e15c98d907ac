"""`tapeio serve`."""

from __future__ import annotations

import contextlib
import sys

import click

from tapeio.cli.capture import baud_option, fault_option
from tapeio.cli.console import print_findings, say
from tapeio.cli.options import input_options
from tapeio.drives import DriveOptions
from tapeio.drives.emulator import EmulatedDrive, open_drive
from tapeio.drives.link import SerialLink
from tapeio.drives.pertec_server import new_pty, serve_pertec
from tapeio.drives.rmt_server import serve_rmt

_NEW_PTY = "pty"


@click.command("serve", short_help="Offer an image as a read-only drive.")
@click.argument("image", required=False, metavar="IMAGE")
@click.option("--rmt", is_flag=True, help="Speak rmt on standard input and output.")
@click.option(
    "--pertec",
    is_flag=False,
    flag_value=_NEW_PTY,
    metavar="[PORT]",
    help="Be a Pertec controller with the host protocol on PORT, or on a new pty whose name is printed.",
)
@baud_option
@fault_option
@input_options
def command(
    image: str | None,
    rmt: bool,
    pertec: str | None,
    baud: int | None,
    faults: tuple[str, ...],
    container: str | None,
    block_size: int | None,
) -> None:
    """Offer IMAGE as a drive with a write-protected reel.

    Over rmt, whatever device the client opens is the image. As a Pertec controller it runs until Ctrl-C.

    \b
    Examples:
      tapeio serve reel.tap --rmt
      tapeio serve reel.tap --pertec
      tapeio serve reel.tap --pertec /dev/ttyUSB0 --fault flaky:2:7
    """
    if image is None and pertec not in (None, _NEW_PTY):
        image, pertec = pertec, _NEW_PTY  # `serve --pertec IMAGE`
    if image is None:
        raise click.UsageError("Missing argument 'IMAGE'.")
    if rmt == bool(pertec):
        raise click.UsageError("Give one of --rmt and --pertec.")
    with open_drive(image, DriveOptions(faults=faults, container=container, block_size=block_size)) as drive:
        print_findings(drive.findings)
        if pertec:
            _serve_on_port(drive, pertec, baud)
        else:
            serve_rmt(drive, sys.stdin.buffer, sys.stdout.buffer)


def _serve_on_port(drive: EmulatedDrive, port: str, baud: int | None) -> None:
    opened = new_pty() if port == _NEW_PTY else contextlib.closing(SerialLink(port, baud))
    with opened as link, contextlib.suppress(KeyboardInterrupt):
        say(link.name)
        serve_pertec(drive, link)
