"""One thread, 64 x 32, a channel for every vector: today's detectors beside those of an earlier commit."""

from timing import ROOT, print_heading, print_row, seconds  # isort: skip

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial

RELEASE = "c56581d"
NAMES = ("zf", "mmse", "vblast", "amp", "lama", "oampnet", "ep", "kbest", "channelnet-mlp")


def serve():
    """Time each detector that is named on standard input, through the public API alone."""
    import torch

    from mimobench import Observation, Scenario, load_detector
    from mimobench.signal.qam import Qam

    torch.manual_seed(0)
    points, noise_var = torch.tensor(Qam(16).points), 0.5 / 10**1.4
    H, noise = torch.randn(512, 64, 32, dtype=torch.cfloat) / 8, torch.randn(512, 1, 64, dtype=torch.cfloat)
    y = points[torch.randint(16, (512, 1, 32))] @ H.mT + noise_var**0.5 * noise
    obs = Observation(y=y, H=H, noise_var=noise_var, constellation=points)
    for name in sys.stdin:
        detector = load_detector(name.strip())
        detector.prepare(Scenario(rx=64, tx=32, qam=16))
        detector.detect(obs)
        print(512 / seconds(partial(detector.detect, obs)), flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        subprocess.run(
            ["tar", "-xC", folder], input=subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT), check=True
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        servers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, __file__, "serve"], env=os.environ | {"PYTHONPATH": str(root)}, **pipes
                )
            )
            for root in (ROOT, folder)
        ]

        def speed(server, name):
            print(name, file=server.stdin, flush=True)
            return float(server.stdout.readline())

        print_heading("Detector", "Vectors a second", f"At {RELEASE}", "Ratio")
        for name in NAMES:
            now, then = map(max, zip(*([speed(server, name) for server in servers] for _ in range(5)), strict=True))
            print_row(f"`{name}`", f"{now:,.0f}", f"{then:,.0f}", f"{now / then:.1f}")


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main()
