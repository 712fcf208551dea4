"""RE-MIMO."""

import math
from itertools import pairwise
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from mimobench.contract.card import Card
from mimobench.contract.detector import require_between
from mimobench.contract.scenario import Scenario
from mimobench.detectors.learned.authors_recipes import AuthorsRecipe
from mimobench.errors import MimobenchError
from mimobench.kernels.denoising import TINY
from mimobench.weights.trainable import Batch, TrainableDetector, TrainingRecipe

COMPACT_BLOCKS = 10
_MATCHED_SCALE = 3.0


def _mlp(*sizes: int) -> nn.Sequential:
    layers = [layer for pair in pairwise(sizes) for layer in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


class Block(nn.Module):
    def __init__(self, width: int, features: int, heads: int, outputs: int) -> None:
        super().__init__()
        joined = width + features
        self.heads = heads
        attended = -(-joined // heads) * heads
        self.project = nn.Linear(joined, 3 * attended)
        self.merge = nn.Linear(attended, width)
        self.feed = _mlp(width, 4 * width, width)
        self.norms = nn.ModuleList([nn.LayerNorm(width), nn.LayerNorm(width)])
        self.predict = _mlp(joined + 1, math.ceil((joined + 1) / 2), math.ceil((joined + 1) / 4), outputs)

    def forward(self, state: Tensor, features: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        projected = self.project(torch.cat([state, features], -1))
        queries, keys, values = projected.unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        attention = torch.softmax((queries / math.sqrt(keys.shape[-1])) @ keys.mT, -1) @ values
        state = self.norms[0](state + self.merge(attention.transpose(1, 2).flatten(2)))
        state = self.norms[1](state + self.feed(state))
        return state, self.predict(torch.cat([state, features, noise], -1))


class REMIMONetwork(nn.Module):
    """A class is (real level) * M + (imaginary level)."""

    def __init__(self, scenario: Scenario, width: int, blocks: int, heads: int, matched: bool) -> None:
        super().__init__()
        self.points: Tensor
        self.register_buffer("points", torch.cartesian_prod(scenario.levels, scenario.levels), persistent=False)
        self.width = width
        self.matched = matched
        self.side = len(scenario.levels)
        self.factored = scenario.qam >= 64
        features = (5 if matched else 4 * scenario.rx) + scenario.qam
        outputs = 2 * self.side if self.factored else scenario.qam
        self.embed = _mlp(6 if matched else 5 * scenario.rx + 1, 4 * width, width)
        self.blocks = nn.ModuleList(Block(width, features, heads, outputs) for _ in range(blocks))

    def forward(self, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        """Every block's logits, (blocks, C, V, Nt, Q)."""
        tokens = (*y.shape[:2], H.shape[2] // 2)
        noise = (noise_var / tokens[2]).sqrt()[..., None].expand(*tokens, 1).flatten(0, 1)
        start = [self._evidence(H, y, y.new_zeros(*tokens, 2)), noise]
        if self.matched:
            state = self.embed(torch.cat(start, -1))
        else:
            code = self._count_code(H.shape[1] // 2, tokens[2]).to(y).expand(*noise.shape[:2], -1)
            state = math.sqrt(self.width) * self.embed(torch.cat([*start, code], -1))
        logits = y.new_zeros(*noise.shape[:2], len(self.points))
        outputs = []
        for block in self.blocks:
            x = (torch.softmax(logits, -1) @ self.points).unflatten(0, tokens[:2])
            state, logits = block(state, torch.cat([self._evidence(H, y, x), logits], -1), noise)
            if self.factored:
                logits = (logits[..., : self.side, None] + logits[..., None, self.side :]).flatten(-2)
            outputs.append(logits)
        return torch.stack(outputs).unflatten(1, tokens[:2])

    def _evidence(self, H: Tensor, y: Tensor, x: Tensor) -> Tensor:
        """What each user's token is told about the residual and its channel."""
        users = x.shape[2]
        columns = H.mT[:, None, : x.shape[2]]
        residual = y - x.mT.flatten(2) @ H.mT
        if self.matched:
            power = columns.square().sum(-1, keepdim=True).clamp_min(TINY)
            step = (residual @ H).unflatten(2, (2, users)).mT / power
            parts = [_MATCHED_SCALE * step, _MATCHED_SCALE * x, power]
        else:
            parts = [residual[:, :, None] / math.sqrt(2 * users), columns]
        return torch.cat([part.expand(*x.shape[:3], -1) for part in parts], -1).flatten(0, 1)

    def _count_code(self, rx: int, users: int) -> Tensor:
        index = torch.arange(rx)
        angle = users * (2.0 * rx) ** (-2 * (index // 2) / rx)
        return torch.where(index % 2 == 0, angle.sin(), angle.cos()) / math.sqrt(self.width)


class REMIMO(TrainableDetector):
    """A transformer with one token a user. Each block attends over the users' states, joined with their
    logits, their channel column and the residual y - Hx, and then predicts new logits.

    Published: width 512, 8 heads, 12 blocks (16 for 64-QAM and correlated channels). Narrow: width 32, 2 heads,
    and the `blocks` of its weights, or 10 for a new network. Compact: as narrow, but a token gets the matched
    filter's output h'(y - Hx) / |h|^2, its estimate and |h|^2 in place of the raw column and residual, whose product
    takes a GPU's budget to learn.
    """

    card = Card(
        summary="A recurrent, permutation-equivariant transformer over the users",
        paper="Pratik et al. 2020; released code: krpratik/RE-MIMO",
        differences="What ships is compact: width 32 and 0.3 M weights at most, against 512 and 58 M. It "
        "is given each user's matched-filter output, which the published network has to learn from "
        "the raw residual and channel column, and it is trained with SOAP on one number of users. "
        "It says little about that network, in either direction.",
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {
        "default": TrainingRecipe(steps=4000, channels=16, vectors=2, rate=3e-3),
        "paper": AuthorsRecipe(steps=650_000, channels=256, rate=1e-4, users="half to all"),
    }
    tied_to_size: ClassVar[bool] = True
    _inherited: ClassVar[dict[str, int]] = {"blocks": COMPACT_BLOCKS}

    size: Literal["compact", "narrow", "published"] = "compact"
    blocks: int | None = None

    def __post_init__(self) -> None:
        if self.blocks is not None:
            require_between(1, 128, blocks=self.blocks)
        if self.size == "published" and self.blocks not in (None, COMPACT_BLOCKS):
            raise MimobenchError("size=published has its authors' depth; leave out blocks")

    def build(self, scenario: Scenario) -> REMIMONetwork:
        if self.size != "published":
            return REMIMONetwork(scenario, 32, self.blocks or COMPACT_BLOCKS, 2, matched=self.size == "compact")
        easy = scenario.channel == "rayleigh" and scenario.qam <= 16
        return REMIMONetwork(scenario, 512, 12 if easy else 16, 8, matched=False)

    def loss(self, network: REMIMONetwork, batch: Batch) -> Tensor:
        """The cross-entropy, averaged over the blocks."""
        real, imag = batch.labels.chunk(2, -1)
        logits = network(batch.H, batch.y, batch.noise_var)
        return nn.functional.cross_entropy(
            logits.flatten(0, 3), (real * network.side + imag).flatten().repeat(len(logits))
        )

    def estimate(self, network: REMIMONetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        largest, best = network(H, y, noise_var)[-1].max(-1)
        # Adding zero times the logit keeps a NaN visible to the scorer.
        return (network.points[best] + 0 * largest[..., None]).mT.flatten(2)

    def level_logits(self, network: REMIMONetwork, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        joint = network(H, y, noise_var)[-1].unflatten(-1, (network.side, network.side))
        return torch.cat([joint.logsumexp(-1), joint.logsumexp(-2)], 2)

    def qualifier(self) -> str:
        return {"compact": "compact, matched-filter inputs", "narrow": "narrow"}.get(self.size, "")
