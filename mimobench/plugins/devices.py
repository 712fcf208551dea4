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


def widened(tensor: torch.Tensor) -> torch.Tensor:
    """In double precision: on its own device if that has it, and else, as for Apple's mps, on the processor."""
    tensor = tensor.cpu() if tensor.device.type in WITHOUT_DOUBLE else tensor
    return tensor.to(torch.complex128 if tensor.is_complex() else torch.float64)
