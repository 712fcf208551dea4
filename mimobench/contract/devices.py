"""What a device can do."""

import torch

from mimobench.errors import MimobenchError, one_line

WITHOUT_DOUBLE = ("mps",)


def require_device(name: str) -> None:
    try:
        torch.ones(1, device=name).cpu()
    except Exception as error:
        cause = one_line(error).split(". ")[0][:80]
        raise MimobenchError(f"the device '{name}' cannot be used here ({cause}); use --device cpu") from error


def factorisable(tensor: torch.Tensor) -> torch.Tensor:
    """Where torch.linalg works: on its own device, or for Apple's mps, which lacks much of it, on the processor."""
    return tensor.cpu() if tensor.device.type == "mps" else tensor


def accelerator_name(device: str) -> str | None:
    """What a record calls `device`, such as "NVIDIA H100" or "mps". None for the processor."""
    chosen = torch.device(device)
    if chosen.type == "cpu":
        return None
    return torch.cuda.get_device_name(chosen) if chosen.type == "cuda" else chosen.type


def widened(tensor: torch.Tensor) -> torch.Tensor:
    """In double precision: on its own device if that has it, and else, as for Apple's mps, on the processor."""
    tensor = tensor.cpu() if tensor.device.type in WITHOUT_DOUBLE else tensor
    return tensor.to(torch.complex128 if tensor.is_complex() else torch.float64)
