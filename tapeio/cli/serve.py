"""`tapeio serve`."""

from __future__ import annotations

import contextlib
import sys

import click

from tapeio.api.serve import mounted
from tapeio.cli.capture import baud_option, fault_option
from tapeio.cli.console import print_findings, say
from tapeio.cli.options import input_options
from tapeio.drives import DriveOptions
from tapeio.drives.link import SerialLink
from tapeio.drives.pertec.server import new_pty, serve_pertec
from tapeio.drives.unix.rmt_server import serve_rmt

_NEW_PTY = "pty"


@click.command("serve", short_help="Offer an image as a drive.")
@click.argument("image", required=False, metavar="IMAGE")
@click.option("--rmt", is_flag=True, help="Speak rmt on standard input and output.")
@click.option(
    "--pertec",
    is_flag=False,
    flag_value=_NEW_PTY,
    metavar="[PORT]",
    help="Be a Pertec controller with the host protocol on PORT, or on a new pty whose name is printed.",
)
@click.option(
    "--writable", is_flag=True, help="Take writes, which change IMAGE. A missing IMAGE is a blank reel."
)
@click.option(
    "--state",
    metavar="FILE",
    help="Keep the tape's place in FILE, from one client to the next. With --writable, IMAGE.state by default.",
)
@baud_option
@fault_option
@input_options
def command(
    image: str | None,
    rmt: bool,
    pertec: str | None,
    writable: bool,
    state: str | None,
    baud: int | None,
    faults: tuple[str, ...],
    container: str | None,
    block_size: int | None,
) -> None:
    """Offer IMAGE as a drive. Its reel is write-protected, unless --writable.

    Over rmt, whatever device the client opens is the image. As a Pertec controller it runs until Ctrl-C.

    \b
    Examples:
      tapeio serve reel.tap --rmt
      tapeio serve new.tap --rmt --writable
      tapeio serve reel.tap --pertec
      tapeio serve reel.tap --pertec /dev/ttyUSB0 --fault flaky:2:7
    """
    if image is None and pertec not in (None, _NEW_PTY):
        image, pertec = pertec, _NEW_PTY  # `serve --pertec IMAGE`
    if image is None:
        raise click.UsageError("Missing argument 'IMAGE'.")
    if rmt == bool(pertec):
        raise click.UsageError("Give one of --rmt and --pertec.")
    if writable and not rmt:
        raise click.UsageError("Only --rmt can be --writable.")
    options = DriveOptions(faults=faults, container=container, block_size=block_size)
    with contextlib.ExitStack() as stack:
        drive, save_place = stack.enter_context(mounted(image, options, writable=writable, state=state))
        print_findings(drive.findings)
        if not pertec:
            serve_rmt(drive, sys.stdin.buffer, sys.stdout.buffer, save_place, heed_names=not state)
            return
        link = stack.enter_context(
            new_pty() if pertec == _NEW_PTY else contextlib.closing(SerialLink(pertec, baud))
        )
        with contextlib.suppress(KeyboardInterrupt):
            say(link.name)
            serve_pertec(drive, link, save_place)
