"""The units and axes of the datasets in result.h5, in the form that netCDF readers know."""

import h5py

from mpiseis.formats.models.arrays import datasets

SECTION, CUBE = ("z", "x"), ("source_x", "receiver_x", "time")
AXES: dict[str, tuple[str, ...]] = {  # by a dataset's name, or else by its group's
    **dict.fromkeys(("image", "velocity_contrast", "density_contrast", "background"), SECTION),
    **dict.fromkeys(("true_velocity", "true_density"), SECTION),
    **dict.fromkeys(("primaries", "multiples", "direct_primaries", "green", "fill"), CUBE),
    **dict.fromkeys(("easting", "northing"), ("x",)),
    **dict.fromkeys(("fit/velocity", "fit/density"), ("fit/x", "fit/layer_time")),
    "recorded": CUBE[:2],
    "shot_strengths": ("source_x",),
    "history": ("iteration",),
    "epsi_history": ("epsi_iteration",),
    "wavelet": ("wavelet/time",),
    "stacks": ("stacks/numbers",),
    "seabed": ("seabed/x",),
    "stretches": ("stretches/x",),
    "fit": ("fit/x",),
    "fit/signature": ("fit/signature/time",),
    "figures": ("figures/run",),
    "pairs": ("pairs/number",),
    "pairs/wavelet": ("pairs/number", "pairs/time"),
    "gathers": ("gathers/x", "gathers/angle", "z"),
    "moveout": ("moveout/x", "moveout/depth"),
}
COUNTS = "iteration", "epsi_iteration", "figures/run", "pairs/number"  # axes that only count
UNITS = {  # by the last part of the name. Traces and wavelets have the data's own
    "m": ("x", "z", "depth", "easting", "northing", "source_x", "receiver_x"),
    "s": ("time", "layer_time"),
    "m s-1": ("background", "velocity", "true_velocity", "shear"),
    "kg m-3": ("density", "true_density"),
    "s2 m-2": ("image",),
    "m-1 s-1": ("green",),
    "degree": ("angle", "dip"),
    "dB": ("quieter_db", "stack_db"),
    "1": ("velocity_contrast", "density_contrast", "shot_strengths", "velocity_error", "sure"),
}


def describe(file: h5py.File) -> None:
    """Give each dataset its `units`, and attach its axes as dimension scales."""
    scales = {name for axes in AXES.values() for name in axes}
    units = {name: unit for unit, names in UNITS.items() for name in names}
    for name, data in datasets(file).items():
        group, _, last = name.rpartition("/")
        if last in units:
            data.attrs["units"] = units[last]
        if name in scales:
            data.make_scale(last)
            continue
        for number, axis in enumerate(AXES.get(name) or AXES[group]):
            if axis in COUNTS and axis not in file:
                file.create_dataset(axis, data=range(1, len(data) + 1), dtype=int)
            if not file[axis].is_scale:
                file[axis].make_scale(axis.rpartition("/")[2])
            data.dims[number].attach_scale(file[axis])
