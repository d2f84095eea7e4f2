"""Where the GRC block definitions and the example flowgraphs are, however this was installed."""

from pathlib import Path


def _find(in_checkout: str, installed: str, marker: str) -> Path:
    package = Path(__file__).resolve().parent
    for folder in (package.parents[1] / in_checkout, *(up / installed for up in package.parents)):
        if (folder / marker).is_file():
            return folder
    raise FileNotFoundError(f"no {installed}/{marker} above {package}; install gr-twrelay again")


def blocks_dir() -> Path:
    return _find("grc", "share/gnuradio/grc/blocks", "twrelay_cfo_estimator.block.yml")


def examples_dir() -> Path:
    return _find("examples", "share/gr-twrelay/examples", "two_way_relay_gui.grc")
