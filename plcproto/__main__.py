"""The ``plcproto`` command's process, which is also ``python -m plcproto``."""

import gc


def run() -> int:
    # Start-up makes many objects and no garbage. Collecting then, and again at exit, would take
    # longer than reading a PLC does.
    gc.set_threshold(100_000)
    from plcproto.cli import main

    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    raise SystemExit(run())
