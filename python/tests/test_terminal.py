"""What the command shows on a terminal."""

import fcntl
import os
import pty
import struct
import subprocess
import termios
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [os.environ.get("TREEMPC_BINARY", str(ROOT / "target/debug/treempc")), "simulate", "examples/lane.toml"]


def on_terminal(rows, columns):
    screen, device = pty.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
    with subprocess.Popen(COMMAND, cwd=ROOT, stdout=device, stderr=subprocess.DEVNULL) as process:
        os.close(device)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # This is how Linux ends a terminal's output.
            pass
    os.close(screen)
    assert process.returncode == 0
    return shown.decode().splitlines()


@pytest.mark.parametrize(("rows", "columns"), [(24, 80), (50, 160)])
def test_a_long_run_fits_the_screen_and_ends_with_its_summary(rows, columns):
    lines = on_terminal(rows, columns)
    assert rows - 6 <= len(lines) <= rows - 2 and max(map(len, lines)) <= columns
    steps = [int(line.split()[0]) for line in lines if line.endswith("optimal")]
    assert (steps[0], steps[-1]) == (0, 149) and steps == sorted(set(steps))
    summary = "\n".join(lines[-7:])
    assert "1 at the end" in summary and "stable only while feasible; 150 of 150" in summary


def test_a_pipe_gets_every_step():
    lines = subprocess.run(COMMAND, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()
    assert sum(line.endswith("optimal") for line in lines) == 150
