"""What the serial tests share."""

import threading
from contextlib import contextmanager

from marg_fusion.boards.emulator import FLAWLESS, Emulator, create_firmware
from marg_fusion.simulation import motions

LEVEL = motions.still()


@contextmanager
def plugged(protocol, link=None, variant="", rate_hz=100, motion=LEVEL, wire=FLAWLESS, **options):
    """An emulated board that streams from a thread."""
    stop = threading.Event()
    firmware = create_firmware(protocol, variant, rate_hz)
    with Emulator(firmware, motion, link, wire, **options) as board:
        thread = threading.Thread(target=board.run, args=(stop.is_set,))
        thread.start()
        try:
            yield board
        finally:
            stop.set()
            thread.join()
