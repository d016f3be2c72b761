"""Any step's result as the datasets of a checkpoint, and back.

cattrs follows the result's annotations down to numbers, text and arrays. The arrays become
datasets, and the rest one JSON text that names them. An array that is annotated as a `Block` or as
`Columns` is split over the ranks, so a run can resume on any number of them.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import astuple
from functools import partial
from typing import Any, TypeVar

import cattrs
import numpy as np

from mpiseis.common import Array, Block, Columns, Store
from mpiseis.formats.results.hdf5 import Datasets, Distributed
from mpiseis.parallel import Comm, allreduce_max, block
from mpiseis.survey import Geometry, Shot, Shots, TimeAxis

T = TypeVar("T")

TREE = "shared/tree"
OF_TRACE = "receiver_x", "receiver_depth", "numbers", "channels"


def encode(value: Any, store: Store, comm: Comm) -> Datasets:
    datasets: dict[str, Array | Distributed] = {}

    def put(leaf: Any) -> Any:
        if isinstance(leaf, np.generic):
            return leaf.item()
        group = "distributed" if isinstance(leaf, Distributed) else "shared"
        datasets[name := f"{group}/{len(datasets)}"] = leaf
        return {"dataset": name}

    tree = json.dumps(_converter(store, comm).unstructure(value), default=put)
    return datasets | {TREE: np.frombuffer(tree.encode(), np.uint8)}


def decode(arrays: Mapping[str, Array], kind: type[T], store: Store, comm: Comm) -> T:
    """From the shared datasets, and this rank's block of the distributed ones."""

    def take(node: dict[str, Any]) -> Any:
        return arrays[node["dataset"]] if "dataset" in node else node

    tree = json.loads(arrays[TREE].tobytes(), object_hook=take)
    return _converter(store, comm).structure(tree, kind)


def _converter(store: Store, comm: Comm) -> cattrs.Converter:
    converter = cattrs.Converter(detailed_validation=False)

    def hooks(kind: Any, stored: Callable[[Any], Any], restored: Callable[[Any], Any]) -> None:
        converter.register_unstructure_hook_func(lambda other: other == kind, stored)
        converter.register_structure_hook_func(
            lambda other: other == kind, lambda tree, _: restored(tree)
        )

    def split(rows: Array) -> Distributed:
        return Distributed(rows, store)

    hooks(Array, np.asarray, np.asarray)
    hooks(Block, split, np.asarray)
    hooks(Columns, lambda own: split(np.moveaxis(own, -1, 0)), _as_columns)
    hooks(Store, lambda _: None, lambda _: store)
    hooks(slice, lambda own: allreduce_max(own.stop, comm), partial(block, comm=comm))
    hooks(Geometry, lambda g: [g.source_x, g.receiver_x, g.band()], lambda parts: Geometry(*parts))
    hooks(Shots, partial(_stored_shots, comm=comm), partial(_restored_shots, store=store))
    return converter


def _as_columns(rows: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(rows, 0, -1))


def _stored_shots(shots: Shots, comm: Comm) -> dict[str, Any]:
    """Each shot is padded to the most traces that any has."""
    own, store = shots.own, shots.store
    most = allreduce_max(max((len(shot.traces) for shot in own), default=0), comm)
    components = 1 + allreduce_max(int(any(shot.vertical is not None for shot in own)), comm)
    samples = store.zeros((len(own), components * most, shots.time.samples), spill_first=True)
    by_trace, by_shot = np.zeros((len(own), len(OF_TRACE), most)), np.zeros((len(own), 5))
    for number, shot in enumerate(shots):
        count = len(shot.traces)
        samples[number, :count] = shot.traces
        if shot.vertical is not None:
            samples[number, most : most + count] = shot.vertical
        by_trace[number, :, :count] = [getattr(shot, name) for name in OF_TRACE]
        by_shot[number] = count, shot.source_x, shot.source_depth, shot.label, shot.water_depth
    arrays = [Distributed(each, store) for each in (samples, by_trace, by_shot)]
    return {"time": astuple(shots.time), "arrays": arrays}


def _restored_shots(stored: dict[str, Any], store: Store) -> Shots:
    def shot(samples: Array, by_trace: Array, by_shot: Array) -> Shot:
        (count, source_x, depth, label, water_depth), most = by_shot.tolist(), by_trace.shape[1]
        rows = slice(int(count))
        x, depths, numbers, channels = by_trace[:, rows]
        vertical = samples[most:][rows] if len(samples) > most else None
        names = numbers.astype(int), int(label), channels.astype(int)
        return Shot(source_x, depth, x, depths, samples[rows], vertical, *names, water_depth)

    return Shots(TimeAxis(*stored["time"]), list(map(shot, *stored["arrays"])), store)
