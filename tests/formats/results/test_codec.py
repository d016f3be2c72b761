"""Random values of every type that a step stores, through a checkpoint file and back."""

from dataclasses import fields, is_dataclass
from enum import Enum
from types import NoneType, UnionType
from typing import Union, get_args, get_origin, get_type_hints
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common import Array, Block, Columns, Store
from mpiseis.demultiple.robust import EpsiState
from mpiseis.formats.results.checkpoint import Damaged, Stamp, read_arrays, write_checkpoint
from mpiseis.formats.results.codec import decode, encode
from mpiseis.formats.results.hdf5 import Distributed
from mpiseis.imaging.shared.source import ImagingState
from mpiseis.migration.tomography import Refinement
from mpiseis.parallel import block
from mpiseis.pipeline.chain import Done
from mpiseis.pipeline.steps import STEPS
from mpiseis.survey import Geometry, Shot, Shots, TimeAxis
from tests.lines import ALONE

KINDS = {step.name: Done[get_type_hints(step.work)["return"]] for step in STEPS if step.title}
KINDS |= {kind.__name__: kind for kind in (EpsiState, ImagingState, Refinement)}
HISTORY = np.dtype([("subproblem", "i8"), ("residual", "f8")])
ROWS, STORE = 5, Store()


def array(rng, dtypes, *first):
    shape = *first, *rng.integers(bool(first), 4, rng.integers(1 - bool(first), 3))
    dtype = np.dtype(dtypes[rng.integers(len(dtypes))])
    values = rng.standard_normal(shape) * (1 + 1j if dtype.kind == "c" else 1)
    return (values > 0 if dtype.kind == "b" else 100 * values).astype(dtype)


def shot(rng, vertical):
    count = rng.integers(4)
    x, depths = rng.random((2, count))
    traces, second = rng.standard_normal((2, count, 6), "f4")
    numbers, channels = rng.integers(2**40, size=(2, count))
    names = numbers, int(rng.integers(2**31)), channels
    return Shot(*rng.random(2), x, depths, traces, second if vertical else None, *names, 0.1)


def made(kind, rng, comm):
    """This rank's share of a value that is the same on any number of ranks."""
    origin, arguments, own = get_origin(kind), get_args(kind), block(ROWS, comm)
    if kind == Block:
        return array(rng, ["f4", "c8", "f8", bool], ROWS)[own]
    if kind == Columns:
        return array(rng, ["f4"], ROWS)[own].T
    if kind == Array:
        return array(rng, ["f4", "c16", "i8", bool, HISTORY])
    if kind is Shots:
        vertical = rng.random() < 0.5
        return Shots(
            TimeAxis(6, 0.004, 0.1), [shot(rng, vertical) for _ in range(ROWS)][own], STORE
        )
    if kind is Geometry:
        x = np.arange(9.0)
        return Geometry(x, x, (np.abs(x - x[:, None]) < 3) & (rng.random((9, 9)) < 0.8))
    if origin in (Union, UnionType):
        return made(arguments[rng.integers(len(arguments))], rng, comm)
    if origin is Done:
        return Done(
            made(arguments[0], rng, comm), made(get_type_hints(Done)["findings"], rng, comm)
        )
    if origin is dict:
        return {name: made(arguments[1], rng, comm) for name in ("a", "b")}
    if origin is tuple and ... not in arguments:
        return tuple(made(each, rng, comm) for each in arguments)
    if origin:
        items = [made(arguments[0], rng, comm) for _ in range(rng.integers(3))]
        return tuple(items) if origin is tuple else items
    if issubclass(kind, Enum):
        return list(kind)[rng.integers(len(kind))]
    plain = {
        NoneType: None,
        Store: STORE,
        slice: own,
        bool: rng.random() < 0.5,
        int: int(rng.integers(2**40)),
        float: rng.choice([np.inf, 1e-300, rng.standard_normal()]),
        str: f'"Δ{rng.random()}\n',
    }
    if kind in plain:
        return plain[kind]
    hints = get_type_hints(kind, include_extras=True)
    return kind(**{name: made(hint, rng, comm) for name, hint in hints.items()})


def assert_same(found, given):
    if isinstance(given, np.ndarray):
        assert found.dtype == given.dtype and np.array_equal(found, given)
    elif is_dataclass(given):
        assert type(found) is type(given)
        for field in fields(given):
            assert_same(getattr(found, field.name), getattr(given, field.name))
    elif isinstance(given, dict):
        assert_same(list(found.items()), list(given.items()))
    elif isinstance(given, list | tuple):
        assert isinstance(found, list | tuple)
        assert getattr(found, "_fields", None) == getattr(given, "_fields", None)
        for pair in zip(found, given, strict=True):
            assert_same(*pair)
    else:
        assert found == given and isinstance(found, Enum) == isinstance(given, Enum)


def written(path, kind, seed, comm):
    value = made(kind, np.random.default_rng(seed), comm)
    write_checkpoint(path, encode(value, STORE, comm), Stamp(4, {}, False), comm, lambda: None)


def assert_read(path, kind, seed, comm):
    found = decode(read_arrays(path, STORE, comm), kind, STORE, comm)
    assert_same(found, made(kind, np.random.default_rng(seed), comm))


@pytest.mark.parametrize("name", KINDS)
def test_what_a_step_stores_comes_back_bit_for_bit(tmp_path, name):
    for seed in range(8):
        written(tmp_path / "a.h5", KINDS[name], seed, ALONE)
        assert_read(tmp_path / "a.h5", KINDS[name], seed, ALONE)


@pytest.mark.mpi
@pytest.mark.parametrize("name", KINDS)
def test_what_all_ranks_store_is_shared_out_anew_among_fewer(mpi_tmp_path, name):
    world = MPI.COMM_WORLD
    written(mpi_tmp_path / "a.h5", KINDS[name], 1, world)
    assert_read(mpi_tmp_path / "a.h5", KINDS[name], 1, world.Split(world.rank == 0))


@pytest.mark.parametrize("rows_read", [1, 3, 7, 20])
@pytest.mark.parametrize("place", [0, 100, 239])
def test_one_changed_bit_shows_as_damage_in_chunks_of_any_size(tmp_path, place, rows_read):
    def chunks_of(count):
        return mock.patch.object(Store, "per_chunk", return_value=count)

    rows, path = np.arange(1, 61, dtype="f4").reshape(20, 3), tmp_path / "a.h5"
    datasets = {"shared/0": np.ones(2), "distributed/1": Distributed(rows)}
    with chunks_of(7):
        write_checkpoint(path, datasets, Stamp(4, {}, False), ALONE, lambda: None)
    with chunks_of(rows_read):
        assert np.array_equal(read_arrays(path, STORE, ALONE)["distributed/1"], rows)
        content = bytearray(path.read_bytes())
        content[content.index(rows.tobytes()) + place] ^= 1
        path.write_bytes(content)
        with pytest.raises(Damaged):
            read_arrays(path, STORE, ALONE)
