"""Check a device's name before any work is sent to it."""

import torch

from mimobench.errors import MimobenchError, one_line


def require_device(name: str) -> None:
    try:
        torch.ones(1, device=name).cpu()
    except Exception as error:
        cause = one_line(error).split(". ")[0][:80]
        raise MimobenchError(f"the device '{name}' cannot be used here ({cause}); use --device cpu") from error
