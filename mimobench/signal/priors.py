"""Prior LLRs (..., Nt, bits), in the real form's terms. They may be infinite, so none is ever subtracted."""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from mimobench.signal.llrs import _ones


def _by_bit(prior: Tensor) -> Tensor:
    """The log-probability (bits of a component, levels, ..., 2 Nt) of the value that each bit has at each level."""
    llrs = torch.cat(prior.chunk(2, -1), -2).movedim(-1, 0)
    ones = _ones(2 ** len(llrs), prior.device)
    by_value = torch.stack([logsigmoid(-llrs), logsigmoid(llrs)], 1)
    return torch.stack([logs[values.long()] for logs, values in zip(by_value, ones, strict=True)])


def level_log_priors(prior: Tensor) -> Tensor:
    """The log-probability (..., 2 Nt, levels) of each level of each real component.

    >>> level_log_priors(torch.tensor([[0.0, torch.inf]])).exp()
    tensor([[0.5000, 0.5000],
            [0.0000, 1.0000]])
    """
    return _by_bit(prior).sum(0).movedim(0, -1)


def extrinsic_llrs(logits: Tensor, prior: Tensor) -> Tensor:
    """LLRs (..., Nt, bits) from finite log-likelihoods (..., 2 Nt, levels), given the priors of the other bits."""
    by_bit = _by_bit(prior.to(logits))
    by_level = logits.movedim(-1, 0)
    llrs = []
    for bit, ones in enumerate(_ones(len(by_level), logits.device)):
        weighted = by_level + by_bit[:bit].sum(0) + by_bit[bit + 1 :].sum(0)
        llrs.append(weighted[ones].logsumexp(0) - weighted[~ones].logsumexp(0))
    return torch.cat(torch.stack(llrs, -1).chunk(2, -2), -1)
