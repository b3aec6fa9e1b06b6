"""Public ranking data sets, downloaded on first use."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from pymc_epl.data import Rankings, read_rankings

__all__ = ["load"]

_HOST = "https://raw.githubusercontent.com"
_PLMIX = "cran/PLMIX/72231d008877ef11bc945b17bd103aaa34f8b350"
_PLACKETT_LUCE = "hturner/PlackettLuce/411b1ef67e906ecad0b820dd54504712307cc14f"
_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class _Dataset:
    revision: str
    file: str
    sha256: str
    credit: str
    layout: Literal["ranks", "orderings"]
    unranked: Literal["below", "unseen"] | None = None
    sheet: str | None = None
    # Names that the file does not hold, or the R attribute in which it keeps them.
    items: tuple[str, ...] | None = None
    items_attribute: str | None = None


_DATASETS = {
    "sport": _Dataset(
        "modal-inria/Rankcluster/aa2163b53af15ca70e51ed47caa4fd53ccbb9516",
        "sports.rda",
        "226f4e319217051fed7f720f353d34b3e81609c02aa40b587aaf13cb5152fda3",
        "L. Roussos, in Marden (1995); from the R package Rankcluster, which inverts each row. "
        'Use it to reproduce Mollica and Tardella (2018); the rankings are in "sport_marden"',
        "ranks",
        sheet="data",
        items=("Baseball", "Football", "Basketball", "Tennis", "Cycling", "Swimming", "Jogging"),
    ),
    "sport_marden": _Dataset(
        "cran/msos/7247b75464537542ed9697586c096545bbaf57fd",
        "sportsranks.rda",
        "f853428aef0cc24561ee9c06ac9e4e0b9a44b37798f440f850c96bddacf4da73",
        "L. Roussos, in Marden (1995); from the R package msos",
        "ranks",
    ),
    "salad": _Dataset(
        _PLACKETT_LUCE,
        "salad.rda",
        "1bb609f043ec66ef77599d6fa2fcefc6afcd17a728d4b4b2e3dde30460a0a6a9",
        "Vargo (1989), in Critchlow and Fligner (1991); from the R package PlackettLuce",
        "ranks",
    ),
    "gaming": _Dataset(
        _PLMIX,
        "d_gaming.RData",
        "87afe23e95860f9bf365298d124762cf5a94065652da9123013dcbf93f951cbb",
        "Fok, Paap and van Dijk (2012); from the R package PLMIX",
        "orderings",
        items=("X-Box", "PlayStation", "PSPortable", "GameCube", "GameBoy", "Personal Computer"),
    ),
    "sushi": _Dataset(
        "ocbe-uio/BayesMallows/b1f045fd38e229bfa3c0e1bcdec20b97e0f4c123",
        "sushi_rankings.rda",
        "2c8171b3107597bb9ba9545b9143226a7d7bdd4ed491a0d5aaf2bde833ae1c8f",
        "Kamishima (2003); from the R package BayesMallows",
        "ranks",
    ),
    "apa": _Dataset(
        _PLMIX,
        "d_apa.RData",
        "06bd9ac7e36a049070729f56735e78339089e788086cd1fa1037478e0bf88b54",
        "1980 APA election, in Diaconis (1988); from the R package PLMIX",
        "orderings",
        unranked="below",
        items=("A", "B", "C", "D", "E"),
    ),
    "nascar": _Dataset(
        _PLACKETT_LUCE,
        "nascar.rda",
        "d0d99e9e2781d24555396758c192d196c9efcf65f8680efb5336d9c054339363",
        "Hunter (2004); from the R package PlackettLuce",
        "orderings",
        unranked="unseen",
        items_attribute="drivers",
    ),
}


def load(name: str) -> Rankings:
    """Load a public data set, downloading it once.

    Files are checked against their hashes and kept in the folder that the environment variable
    ``PYMC_EPL_DATA`` names, or else in the user's cache. They need the extra ``pymc-epl[r]``.

    Parameters
    ----------
    name : {"gaming", "salad", "sushi", "apa", "nascar", "sport_marden", "sport"}
        "apa" has top-k ballots, "nascar" has subsets, and the others are complete.
        "sport_marden" has 130 students' rankings of seven sports. "sport" is the table that
        Mollica and Tardella (2018) fitted, in which each of those rows is inverted, so that
        ranks and orderings change roles. It reproduces the paper, and says nothing about how
        the students ranked.

    Returns
    -------
    Rankings
        Its ``credit`` names the data's authors.

    Raises
    ------
    OSError
        If the file is not cached and cannot be downloaded. The message says how to supply it.
    """
    from pymc_epl.data.sources.r_data import import_rdata, read_attribute

    if name not in _DATASETS:
        raise ValueError(f"There is no data set {name!r}. Choose from {', '.join(_DATASETS)}.")
    dataset = _DATASETS[name]
    import_rdata()  # Fail before the download, not after it.
    path = _fetch(dataset)
    data = read_rankings(
        path, layout=dataset.layout, unranked=dataset.unranked, sheet=dataset.sheet
    )
    items = dataset.items or data.items
    if dataset.items_attribute:
        items = tuple(map(str, read_attribute(path, dataset.items_attribute)))
    return replace(data, items=items, columns=(), credit=dataset.credit)


def _fetch(dataset: _Dataset) -> Path:
    import pooch

    folder = Path(os.environ.get("PYMC_EPL_DATA") or pooch.os_cache("pymc-epl")).expanduser()
    url = f"{_HOST}/{dataset.revision}/data/{dataset.file}"
    try:
        return Path(
            pooch.retrieve(
                url,
                known_hash=f"sha256:{dataset.sha256}",
                fname=dataset.file,
                path=folder,
                downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
            )
        )
    except (OSError, ValueError) as error:
        # pooch reports a wrong hash as a ValueError.
        cause = type(error).__name__ if isinstance(error, OSError) else "its hash is wrong"
        raise OSError(
            f"Could not download {dataset.file} ({cause}). Get it from {url} and save it as "
            f"{folder / dataset.file}, or set PYMC_EPL_DATA to a folder that holds it."
        ) from error
