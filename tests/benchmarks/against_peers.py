"""One thread, 64 x 32, 16-QAM, 14 dB: our detectors beside their peers, on the same inputs in one run.

It needs g++, Eigen and IT++: on Debian, libeigen3-dev and libitpp-dev.
"""

from timing import best_times, print_heading, print_row  # isort: skip

import ctypes
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import torch
from mimobench_sionna import SionnaEP, SionnaKBest, SionnaLMMSE

from mimobench import Detector, load_detector
from mimobench.contract.answers import ask
from mimobench.running.inside.introspection import is_compiled
from mimobench.signal.qam import Qam
from support import draw, scenario_for

# Each with the vectors that it is timed on.
OURS = {
    **dict.fromkeys(("zf", "mmse", "vblast", "mmse-sic", "admin", "amp", "lama", "mmse-pic", "ep", "oampnet"), 1024),
    **dict.fromkeys(("kbest", "list-ep", "ml", "channelnet-mlp", "nag-mcmc"), 256),
    **dict.fromkeys(("ep-robust", "amp-gnn"), 16),
}


class TorchSolve(Detector):
    def detect(self, obs):
        gram = torch.baddbmm(obs.noise_var * torch.eye(obs.H.shape[2], dtype=obs.H.dtype), obs.H.mH, obs.H)
        return torch.linalg.solve(gram, obs.H.mH @ obs.y.mT).mT


def compiled(source, *flags):
    with tempfile.TemporaryDirectory() as folder:
        options = ["-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC", "-o", f"{folder}/peer.so"]
        subprocess.run(["g++", *options, Path(__file__).with_name(source), *flags], check=True)
        library = ctypes.CDLL(f"{folder}/peer.so")

    class Compiled(Detector):
        def detect(self, obs):
            out = obs.y.new_empty(*obs.y.shape[:2], obs.H.shape[2])
            arrays = (ctypes.c_void_p(tensor.data_ptr()) for tensor in (obs.H, obs.y, out))
            library.detect(*arrays, *obs.y.shape, obs.H.shape[2], ctypes.c_double(obs.noise_var))
            return out

    return Compiled()


def on_first(count, detector, obs):
    """A call that detects the first `count` vectors of `obs`."""
    part = replace(obs, y=obs.y[: count // obs.y.shape[1]], H=obs.H[: count // obs.y.shape[1]])
    detector.prepare(scenario_for(obs))
    return lambda: ask(detector, part)


def against_peers():
    pairs = [
        ("mmse", "Eigen (compiled; biased)", compiled("eigen_mmse.cpp", "-I/usr/include/eigen3"), 1024),
        ("mmse", "`torch.linalg.solve` (biased)", TorchSolve(), 1024),
        ("mmse", "Sionna LMMSE (full noise covariance)", SionnaLMMSE(), 256),
        ("ep", "Sionna EP", SionnaEP(), 64),
        ("kbest", "Sionna K-best, k = 64", SionnaKBest(), 64),
        ("ml", "IT++ sphere decoder (compiled)", compiled("itpp_sphere.cpp", "-litpp"), 256),
        ("channelnet-mlp", "its plain PyTorch form", load_detector("channelnet-mlp[kernel=false]"), 256),
    ]
    print_heading("Ours (compiled)", "Peer", "Vectors a channel", "Vectors a second", "Peer's", "Ratio", left=2)
    for vectors in (1, 16):
        obs, _ = draw(14, channels=1024 // vectors, vectors=vectors)
        for name, peer_name, peer, count in pairs:
            runs = [on_first(OURS[name], load_detector(name), obs), on_first(count, peer, obs)]
            (ours, search), (theirs, _) = (run() for run in runs)
            assert search is None or search.certified.all()
            agreeing = Qam(16).nearest(ours[: len(theirs)]) == Qam(16).nearest(theirs)
            assert agreeing.all() if search else agreeing.mean() > 0.97
            speeds = [size / time for size, time in zip((OURS[name], count), best_times(runs), strict=True)]
            print_row(
                f"`{name}`", peer_name, vectors, *(f"{speed:,.0f}" for speed in speeds), f"{speeds[0] / speeds[1]:.1f}"
            )


def against_sgemm():
    (obs, _), square = draw(14, channels=1024, vectors=1), torch.randn(1024, 1024)
    detectors = {name: load_detector(name) for name in OURS}
    runs = [on_first(OURS[name], detector, obs) for name, detector in detectors.items()]
    products = [lambda: square @ square, lambda: square.numpy() @ square.numpy()]
    *times, by_torch, by_numpy = best_times([*runs, *products], rounds=9)
    peak = len(square) ** 3 / min(by_torch, by_numpy)
    speeds = {name: OURS[name] / time for name, time in zip(OURS, times, strict=True)}
    print_heading("Detector", "Compiled", "Vectors a second", "Speed / `mmse`", "Share of sgemm", left=2)
    for (name, detector), run in zip(detectors.items(), runs, strict=True):
        count = detector.multiplications(scenario_for(obs)) or run()[1].multiplications / OURS[name]
        figures = (f"{speeds[name]:,.0f}", f"{speeds[name] / speeds['mmse']:.2g}", f"{speeds[name] * count / peak:.0%}")
        print_row(f"`{name}`", "yes" if is_compiled(detector) else "no", *figures)
    print(f"\nsgemm: {peak / 1e9:.0f} G multiplications a second, the better of PyTorch's and NumPy's.")


if __name__ == "__main__":
    against_peers()
    against_sgemm()
