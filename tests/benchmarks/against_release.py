"""One thread: today's detectors beside those of the last release, on the same Rayleigh draws. Names may be given."""

from timing import ROOT, print_heading, print_row, seconds  # isort: skip

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

RELEASE = "0aeb10f"
SEARCHES = ("kbest", "list-ep", "ml")
OTHERS = ("admin", "nag-mcmc", "ep-robust", "mmse", "ep")
# Antennas, users, vectors a channel, and an SNR in dB at which EP gets about one symbol in a few hundred wrong.
LARGE = ((64, 32, 1, 14.0), (64, 32, 16, 14.0))
SMALL = (16, 8, 1, 14.0)
VECTORS = 512


def serve():
    """Time each case on standard input, through the public API alone."""
    import torch

    from mimobench import Observation, Scenario, load_detector
    from mimobench.signal.qam import Qam

    points = torch.tensor(Qam(16).points)
    for line in sys.stdin:
        name, rx, tx, vectors, snr_db = json.loads(line)
        torch.manual_seed(0)
        channels = (64 if name == "ep-robust" else VECTORS) // vectors
        noise_var = tx / rx / 10 ** (snr_db / 10)
        H = torch.randn(channels, rx, tx, dtype=torch.cfloat) / rx**0.5
        sent = torch.randint(16, (channels, vectors, tx))
        y = points[sent] @ H.mT + noise_var**0.5 * torch.randn(channels, vectors, rx, dtype=torch.cfloat)
        obs = Observation(y=y, H=H, noise_var=noise_var, constellation=points)
        detector = load_detector(name)
        detector.prepare(Scenario(rx=rx, tx=tx, qam=16))
        answer = detector.detect(obs)
        decided = (getattr(answer, "estimates", answer)[..., None] - points).abs().argmin(-1)
        speed = channels * vectors / seconds(partial(detector.detect, obs))
        print(json.dumps([speed, int((decided != sent).sum())]), flush=True)


def ask(server, case):
    print(json.dumps(case), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def unpacked_release():
    """It is kept, so that its kernels compile once."""
    folder = Path(tempfile.gettempdir(), f"mimobench-{RELEASE}")
    if not folder.exists():
        unfinished = tempfile.mkdtemp()
        archive = subprocess.check_output(["git", "archive", RELEASE, "mimobench", "datasets"], cwd=ROOT)
        subprocess.run(["tar", "-xC", unfinished], input=archive, check=True)
        Path(unfinished).rename(folder)
    return folder


def main(names):
    cases = [(name, *shape) for name in SEARCHES for shape in (*LARGE, SMALL)]
    cases += [(name, *shape) for name in OTHERS for shape in LARGE]
    with ExitStack() as stack:
        servers = []
        for root in (ROOT, unpacked_release()):
            environment = os.environ | {"PYTHONPATH": str(root)}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            server = subprocess.Popen([sys.executable, __file__, "serve"], env=environment, **pipes)
            servers.append(stack.enter_context(server))
        titles = ("Vectors a second", f"At {RELEASE}", "Ratio", "Wrong symbols", f"At {RELEASE}")
        print_heading("Detector", "Size", "Vectors a channel", *titles, left=2)
        for case in cases:
            name, rx, tx, vectors, _ = case
            if names and name not in names:
                continue
            rounds = [[ask(server, case) for server in servers] for _ in range(7)]
            (now, wrong_now), (then, wrong_then) = map(max, zip(*rounds, strict=True))
            figures = (f"{now:,.0f}", f"{then:,.0f}", f"{now / then:.1f}", wrong_now, wrong_then)
            print_row(f"`{name}`", f"{rx} x {tx}", vectors, *figures)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main(sys.argv[1:])
