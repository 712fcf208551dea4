"""Score decisions or LLRs that were made elsewhere."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mimobench.data.blocks import Block, read_channels
from mimobench.data.cache import open_dataset
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, command_line, file_digest, local_path
from mimobench.importers.candidates import tidy
from mimobench.importers.containers import open_contents
from mimobench.options import as_flags
from mimobench.plugins.facts import DetectorFacts
from mimobench.scoring.decoder_scale import FIRST_CHANNELS, FITTING, best_scale, channels_to_fit_on
from mimobench.scoring.goal import goal_for
from mimobench.scoring.outside.answer_file import AnswerFile, answers_in
from mimobench.scoring.outside.answers import OutsideAnswers
from mimobench.scoring.portions import Portion, portions_of
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request, point_of
from mimobench.scoring.results.files import store_result
from mimobench.scoring.results.record import DecoderScale, Record
from mimobench.scoring.results.result import Result
from mimobench.scoring.tally import Tally, word_channels, word_facts
from mimobench.signal.snr import SnrList, snr_in_order
from mimobench.version import __version__


def score(
    decisions: PathLike,
    dataset: PathLike | Dataset,
    *,
    var: str | None = None,
    snr: SnrList | None = None,
    name: str | None = None,
    llrs: bool = False,
    flip_sign: bool = False,
    from_3gpp: bool = False,
    measure: str | None = None,
    target: float | None = None,
    code_rate: float | None = None,
    llr_scale: float | None = None,
    per_user: bool = False,
    output: PathLike | None = None,
    force: bool = False,
) -> Result:
    """Score an array (SNR point, channel, vector, user) in a MAT, HDF5 or NumPy file, as a self-reported result.

    It holds complex estimates, or symbol indices counted from 0. With `llrs` it has a last axis of bits, and holds
    log P(1) / P(0), or with `flip_sign` the opposite, as MATLAB gives it. With `from_3gpp` the bits are those of
    TS 38.211. It may cover the first channels alone, and the points of `snr` alone, in that order; with one
    point, that axis may be left out. In a set of slots, a channel is a slot and a vector is a data element, and LLRs
    may also be given as code words, (SNR point, slot, user, coded bit), scrambled or not.
    """
    if (flip_sign or from_3gpp) and not llrs:
        raise MimobenchError(f"{'--flip-sign' if flip_sign else '--from-3gpp'} applies to LLRs alone; add --llrs")
    path = local_path(decisions)
    opened = open_dataset(dataset)
    recipe = opened.recipe
    points = tuple(point_of(opened, point) for point in snr_in_order(recipe.snr_db if snr is None else snr))
    if llrs and not (measure or goal_for(opened.digest, recipe=recipe).measure.soft):
        measure = "rate"
    protocol = Protocol(llr_scale=llr_scale)
    request = Request(protocol=protocol, measure=measure, target=target, code_rate=code_rate, per_user=per_user)
    request.require_possible(opened)
    goal = request.goal(opened)
    tally = request.tally(opened)
    with open_contents(path) as contents:
        file = AnswerFile.of(answers_in(*tidy(contents, var), path), path, opened, len(points), llrs)
        if goal.measure.decodes and file.channels < word_channels(opened):
            raise MimobenchError(f"{path} covers less than one word; give at least {word_channels(opened)} channels")
        answers = OutsideAnswers(
            file=file, recipe=recipe, points=points, llrs=llrs, flip_sign=flip_sign, from_3gpp=from_3gpp
        )
        _, first = next(_truth(opened, file.channels))
        answers = answers.checked(first["symbols"], order_is_stated=snr is not None)
        scales = dict.fromkeys(points, llr_scale or 1.0)
        if fits_scale := bool(tally.words) and llr_scale is None:
            rates = _counts(answers, opened, FITTING, min(channels_to_fit_on(recipe), file.channels), scales)
            scales = {snr_db: best_scale(rows) for snr_db, rows in rates.items()}
        counts = _counts(answers, opened, tally, file.channels, scales)
    options: dict[str, object] = {"dataset": opened.name if opened.official else opened.path, "var": var, "name": name}
    options |= {"snr": None if snr is None else ",".join(f"{point:g}" for point in points)} | goal.flags(opened.digest)
    options |= protocol.flags | {"llrs": llrs, "flip-sign": flip_sign, "from-3gpp": from_3gpp}
    record = Record.of(
        opened,
        DetectorFacts(name=name or path.stem, file_digests={"decisions": file_digest(path)}),
        goal,
        protocol,
        self_reported=True,
        hard_llrs=tally.soft and not llrs,
        by_vector=tally.by_vector,
        decoder_scale=DecoderScale.of(scales, FIRST_CHANNELS) if fits_scale else None,
        versions={"mimobench": __version__},
        command=command_line("score", path.name, *as_flags(options)),
        **word_facts(opened, tally),
    )
    result = Result(record.as_dict(), counts)
    store_result(result, output, force)
    return result


def _truth(dataset: Dataset, channels: int) -> Iterator[tuple[Portion, Block]]:
    """What was sent in each portion of the first `channels`. It is the same at every point."""
    recipe = dataset.recipe
    read_block = lru_cache(1)(dataset.block)
    for portion in portions_of(recipe, recipe.snr_db[0], channels):
        yield portion, read_channels(recipe, portion.span, 0, read_block)


def _counts(
    answers: OutsideAnswers, dataset: Dataset, tally: Tally, channels: int, scales: dict[float, float]
) -> dict[float, np.ndarray]:
    """At each point of `scales`, which has the decoder's scale for it."""
    pieces: dict[float, list[np.ndarray]] = {snr_db: [] for snr_db in sorted(scales)}
    for portion, truth in _truth(dataset, channels):
        for snr_db, scale in scales.items():
            own = portion._replace(snr_db=snr_db, llr_scale=scale)
            pieces[snr_db].append(tally.count(dataset.recipe, own, truth, *answers.at(snr_db, portion.span)))
    return {snr_db: tally.settle(counts) for snr_db, counts in pieces.items()}
