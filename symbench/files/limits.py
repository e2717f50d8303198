"""Limits on input files. They are checked on a file's header, before anything is allocated."""

import math

from symbench.errors import InputError

TEXT_BYTES = 2**28
DENSE_ENTRIES = 2**27
SPARSE_ORDER = 20_000_000
SPARSE_ENTRIES = 50_000_000


def check_text(size: int) -> None:
    if size > TEXT_BYTES:
        raise InputError(f"{size:,} bytes of text are past the limit of {TEXT_BYTES:,}")


def check_dense(shape: tuple[int, ...]) -> None:
    if (entries := math.prod(map(int, shape))) > DENSE_ENTRIES:
        raise InputError(
            f"a dense {'×'.join(map(str, shape))} matrix has {entries:,} entries, past the limit "
            f"of {DENSE_ENTRIES:,} (1 GiB)"
        )


def check_sparse(shape: tuple[int, ...], entries: int) -> None:
    if max(shape) > SPARSE_ORDER or entries > SPARSE_ENTRIES:
        raise InputError(
            f"a sparse {'×'.join(map(str, shape))} matrix with {entries:,} entries is past the "
            f"limit of order {SPARSE_ORDER:,} and {SPARSE_ENTRIES:,} entries"
        )
