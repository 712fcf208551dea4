"""Our shortcuts through numba's compiler change no answer, and lose no array."""

import gc
import logging
import sys
import threading

import numpy as np
import pytest
from filelock import FileLock

from mimobench.kernels import cache, compiler
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import LANES, address, clear, helper, load, store


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda module: tmp_path)
    return tmp_path


def test_operators_on_lanes_take_any_number_on_either_side():
    @kernel
    def combine(values, number, out):
        lanes = load(address(values) + np.int32(LANES), 0)
        store(address(out[0]), 0, lanes + 1)
        store(address(out[1]), 0, number - lanes)
        store(address(out[2]), 0, lanes * (number > 0))
        store(address(out[3]), 0, lanes / load(address(values), 0))

    values = np.random.default_rng(0).normal(size=(2, LANES)).astype(np.float32)
    out = np.empty((4, LANES), np.float32)
    combine(values, 0.1, out)
    assert np.array_equal(out, [values[1] + 1, np.float32(0.1) - values[1], values[1], values[1] / values[0]])


@helper
def last_row(matrix):
    return matrix[-1]


@helper
def cleared_copy(row):
    copy = np.empty(len(row))
    clear(copy)
    return copy


@helper
def first(row):
    return row[0]


def test_arrays_that_helpers_borrow_make_or_return_are_neither_freed_nor_kept():
    @kernel
    def borrow(matrix):
        clear(matrix[0])
        return first(matrix[1])

    @kernel
    def hand_on(matrix):
        return last_row(matrix), cleared_copy(matrix[1]), first(matrix[1])

    matrix = np.ones((3, 2))
    assert borrow(matrix) == 1 and matrix.tolist() == [[0, 0], [1, 1], [1, 1]]
    assert [np.asarray(part).tolist() for part in hand_on(matrix)] == [[1, 1], [0, 0], 1]
    gc.collect()
    references = sys.getrefcount(matrix)
    for _ in range(3):
        borrow(matrix)
        hand_on(matrix)
    assert sys.getrefcount(matrix) == references
    assert "NRT_" not in borrow.inspect_llvm(borrow.signatures[0])


def test_python_cannot_call_a_helper():
    with pytest.raises(TypeError, match="first is a helper"):
        first(np.ones(1))


def test_a_kernel_waits_for_whoever_compiles_it_and_is_named_only_when_compiled(folder, caplog, monkeypatch):
    def _double(number):
        return 2 * number

    monkeypatch.setattr(cache.log, "handlers", [caplog.handler])
    monkeypatch.setattr(cache.log, "propagate", False)
    caplog.set_level(logging.INFO, cache.log.name)
    assert kernel(_double)(1) == 2
    answers = []
    waiting = threading.Thread(target=lambda: answers.append(kernel(_double)(2)))
    with FileLock(folder / "._double.lock"):
        waiting.start()
        waiting.join(0.3)
        assert not answers
    waiting.join()
    assert answers == [4] and gc.isenabled()
    assert caplog.messages == ["Compiling kernels: test_compiler.double, which is kept for later runs."]


def test_numba_still_calls_each_method_that_we_override(monkeypatch):
    called = set()
    ours = [compiler._KernelLibrary, compiler._HelperLibrary, compiler._Compiler, compiler._HelperCompiler]
    ours += [compiler.KernelCompiler, compiler._Helper, compiler.SkipReferenceCounts, cache._Cache]
    overrides = {
        (kind, name) for kind in ours for name, value in vars(kind).items() if callable(value) and name[:2] != "__"
    }

    def noting(kind, name):
        method = vars(kind)[name]
        return lambda *arguments, **options: called.add((kind, name)) or method(*arguments, **options)

    for kind, name in overrides:
        monkeypatch.setattr(kind, name, noting(kind, name))

    @helper
    def doubled(value):
        return 2 * value

    @kernel
    def outer(value):
        return doubled(value)

    assert outer(2) == 4 and called == overrides
