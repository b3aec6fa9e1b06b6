"""How far a compressed file may grow. Workbooks and Parquet files are compressed too."""

from collections.abc import Sequence
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipInfo

from pymc_epl.data.limits import MAX_BYTES

CHUNK = 1 << 20
_ALWAYS_ALLOWED = 250_000_000
_MAX_RATIO = 100


def unpacked_limit(n_packed: int) -> int:
    return min(MAX_BYTES, max(_ALWAYS_ALLOWED, _MAX_RATIO * n_packed))


def check_unpacked(n_unpacked: int, n_packed: int, source: str) -> None:
    if n_unpacked > unpacked_limit(n_packed):
        raise ValueError(
            f"{source} is too large when unpacked: the limit for a file of its size is "
            f"{unpacked_limit(n_packed):,} bytes. Keep fewer rows, or give the table as plain CSV."
        )


def check_members(members: Sequence[ZipInfo], n_packed: int, source: str) -> None:
    """Refuse members of a zip file that cannot be unpacked safely."""
    check_unpacked(sum(member.file_size for member in members), n_packed, source)
    for member in members:
        if member.flag_bits & 1:
            raise ValueError(f"{source} is protected by a password. Save it without one.")
        # zipfile puts no bound on what one step of the other methods unpacks.
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise ValueError(
                f"{source} packs {member.filename!r} by a method other than Deflate. Unpack it."
            )
