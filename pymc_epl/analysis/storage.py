"""Results on disk: NetCDF files that open under either PyMC line."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_epl._compat import groups_of, result_from

FORMAT_VERSION = 1
_VERSION_KEY = "epl_format_version"


@contextlib.contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """A hidden folder from which finished files can be moved into `folder` atomically."""
    try:
        staging = tempfile.TemporaryDirectory(prefix=".pymc-epl-", dir=folder)
    except OSError as error:
        raise OSError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder."
        ) from None
    with staging as name:
        yield Path(name)


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(f"{path} already exists. Use another place, or overwrite=True.")


def publish(finished: Path, target: Path, *, overwrite: bool) -> None:
    """Put a finished file in place, whole or not at all."""
    with finished.open("rb+") as file:
        os.fsync(file.fileno())
    if not overwrite:
        # Unlike a rename, a link fails if somebody else got there first. Not all disks have them.
        with contextlib.suppress(OSError):
            os.link(finished, target)
            return
        refuse_existing(target)
    os.replace(finished, target)


def _storable(attributes: dict[Any, Any]) -> dict[str, Any]:
    def stored(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        is_plain = isinstance(value, str | Real | np.ndarray)
        return value if is_plain else json.dumps(value, default=str)

    # ArviZ 1 reads this one as a list, and its default is right for any result of PyMC.
    return {str(key): stored(value) for key, value in attributes.items() if key != "sample_dims"}


def _prepared(dataset: xr.Dataset) -> xr.Dataset:
    """Without what NetCDF cannot hold: objects other than text, as some sampler statistics are."""
    objects = [name for name, variable in dataset.data_vars.items() if variable.dtype == object]
    prepared = dataset.drop_vars(objects).drop_encoding()
    prepared.attrs = _storable(dataset.attrs)
    return prepared


def save(idata: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result as NetCDF, with a format version. The file appears whole or not at all.

    Parameters
    ----------
    idata : InferenceData or DataTree
    path : path
    overwrite : bool, default False
        Whether an existing file may be replaced.
    """
    target = Path(path).expanduser()
    groups = {name: _prepared(dataset) for name, dataset in groups_of(idata).items()}
    if not overwrite:
        refuse_existing(target)
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={_VERSION_KEY: FORMAT_VERSION}), **groups})
    encoding = {
        f"/{name}": {key: {"zlib": True} for key, each in own.items() if each.dtype.kind in "iub"}
        for name, own in groups.items()
    }
    with staging_folder(target.parent) as staging:
        tree.to_netcdf(staging / "result.nc", engine="h5netcdf", encoding=encoding)
        publish(staging / "result.nc", target, overwrite=overwrite)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that `save` or ``pymc-epl fit --out`` wrote, under either PyMC line.

    Parameters
    ----------
    path : path

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed `pm.sample` returns. The file is read whole, and closed.
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {source}. Give the path of a saved result.")
    try:
        with xr.open_datatree(source, engine="h5netcdf") as tree:
            version = tree.attrs.get(_VERSION_KEY)
            groups = groups_of(tree.load()) if version == FORMAT_VERSION else {}
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{source} is not a NetCDF result, or is damaged. Give a file that "
            "epl.analysis.save or `pymc-epl fit --out` wrote."
        ) from error
    if version is None:
        raise ValueError(f"{source} was not saved by pymc-epl. Open it with arviz.from_netcdf.")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, and this pymc-epl reads version "
            f"{FORMAT_VERSION}. Upgrade pymc-epl."
        )
    return result_from(groups)
