"""Gives gdb the command that goes from a stop in the library to the program's own frame."""

import os
import re
from itertools import islice

import gdb

SYSTEM = re.compile(r"(/usr(/local)?)?/(lib(32|64|exec)?|include)/|/rustc/|/nix/store/|/snap/")
# A runaway recursion has too many to search.
MOST_FRAMES = 200


def module(frame):
    return gdb.solib_name(frame.pc()) or ""


def is_ours(frame):
    is_library = os.path.basename(module(frame)).startswith("libheapward")
    return is_library or frame.type() == gdb.SIGTRAMP_FRAME


def is_users(frame):
    source = frame.find_sal().symtab
    if source is None or SYSTEM.match(module(frame)):
        return False
    return not SYSTEM.match(os.path.normpath(source.fullname()))


def outside_the_library():
    frame = gdb.newest_frame()
    while frame is not None:
        if not is_ours(frame):
            yield frame
        frame = frame.older()


def first(is_wanted):
    return next(filter(is_wanted, islice(outside_the_library(), MOST_FRAMES)), None)


class HeapwardFrame(gdb.Command):
    """Select the innermost frame that is in the program's own code."""

    def __init__(self):
        super().__init__("heapward-frame", gdb.COMMAND_STACK)

    def invoke(self, argument, from_tty):
        frame = first(is_users) or first(lambda it: not SYSTEM.match(module(it))) or first(lambda it: True)
        if frame is not None:
            frame.select()
        gdb.execute("frame")


HeapwardFrame()
