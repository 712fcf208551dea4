"""On a pretended Apple GPU: no double precision, no factorisations, and no mixing with the processor's tensors."""

from dataclasses import replace

import pytest
import torch
from mimobench_langevin import Langevin
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from mimobench import Scenario, TrainableDetector, load_detector
from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.detector import gives_llrs
from mimobench.plugins.registry import is_ours, registered
from mimobench.signal.qam import Qam
from mimobench.training.draws import Draws, stream
from mimobench.training.soap import Soap
from support import RECEIVERS, REFERENCES, decide, draw

MPS, CPU = torch.device("mps"), torch.device("cpu")
# PyTorch itself takes an SVD to the processor.
LINALG_ON_MPS = ("linalg_norm", "linalg_vector_norm", "linalg_svd")


def is_away(value):
    return getattr(value, "away", False)


class PretendedDevice(TorchFunctionMode):
    """Everything runs on the processor, and an attribute marks the tensors that would not be there."""

    def __torch_function__(self, function, types, arguments=(), options=None):
        name, leaves = function.__name__, tree_leaves((arguments, options))
        if name == "__get__" and function.__self__.__name__ in ("device", "is_cpu") and is_away(arguments[0]):
            return MPS if function.__self__.__name__ == "device" else False
        tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
        named = [leaf == MPS for leaf in leaves if isinstance(leaf, torch.device)]
        if name in ("to", "cpu"):
            away = name == "to" and (named[0] if named else is_away(tensors[-1]))
        else:
            away = named[0] if named else any(map(is_away, tensors))
            mixed = {is_away(tensor) for tensor in tensors if tensor.ndim or is_away(tensor)} == {True, False}
            assert not mixed or name in ("__getitem__", "__setitem__", "new_tensor"), f"{name} mixes devices"
            assert not (away and name.startswith("linalg_")) or name in LINALG_ON_MPS, f"{name} on the device"
            assert name != "numpy" or not away or options, "numpy() of a tensor on the device"
        arguments, options = tree_map(
            lambda leaf: CPU if isinstance(leaf, torch.device) else leaf, (arguments, options)
        )
        output = function(*arguments, **options or {})
        if tensors and output is tensors[0] and away != is_away(output):
            output = output.clone()
        for tensor in (leaf for leaf in tree_leaves(output) if isinstance(leaf, torch.Tensor) and away):
            assert tensor.dtype not in (torch.float64, torch.complex128), f"{name} gives double precision on the device"
            tensor.away = True
        return output


NAMES = [name for name in registered() if is_ours(name) and name not in (*RECEIVERS, *REFERENCES, "ml-gurobi")]


@pytest.mark.parametrize("name", [*NAMES, "langevin"])
def test_a_detector_decides_as_it_does_on_the_processor(name):
    rx, tx = {"detnet": (64, 32), "re-mimo": (64, 32), "gepnet": (8, 8)}.get(name, (6, 3))
    obs, _ = draw(10, 2, 2, rx=rx, tx=tx)
    detector = (
        Langevin(trajectories=2, steps=2)
        if name == "langevin"
        else load_detector("mmnet[steps=2]" if name == "mmnet" else name)
    )
    expected = decide(detector, obs)
    if network := getattr(detector, "network", None):
        for tensor in (*network.parameters(), *network.buffers()):
            tensor.away = True
    with PretendedDevice():
        moved = replace(obs, y=obs.y.to(MPS), H=obs.H.to(MPS), constellation=obs.constellation.to(MPS))
        assert moved.y.device == MPS and not moved.H.is_cpu
        assert (Qam(16).nearest(ask(detector, moved)[0]) == expected).all()
        assert not gives_llrs(detector) or ask_soft(detector, moved).shape == (*expected.shape, 4)


@pytest.mark.parametrize("name", [name for name in NAMES if isinstance(load_detector(name), TrainableDetector)])
def test_a_training_loss_is_the_processors(name):
    detector, scenario = load_detector(name), Scenario(rx=4, tx=2, qam=4)
    network = detector.build(scenario)
    batch = Draws(scenario, (10, 10)).batch(2, 2, stream(0, "test"))
    with torch.no_grad():
        expected = detector.loss(network, batch).item()
        for tensor in (*network.parameters(), *network.buffers(), *batch):
            tensor.away = True
        with PretendedDevice():
            assert detector.loss(network, batch).item() == pytest.approx(expected, rel=1e-3)


def test_soap_steps():
    weight = torch.nn.Parameter(torch.ones(3, 4))
    weight.grad, weight.away, optimizer = torch.arange(12.0).reshape(3, 4), True, Soap([weight], lr=0.1)
    with PretendedDevice():
        for _ in range(6):
            optimizer.step()
    assert weight.isfinite().all() and weight.sum() < 12
