"""The files among which each user chooses, for the observation and for the placement rules.

An array of files has the shape (K, 1 + C): each user's received file, then its C cached files.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.compiler import inner_kernel, kernel
from ...kernels.types import NO_FILE
from ...support.arrays import Ints


@kernel
def list_files(received: Ints, cached: Ints) -> tuple[Ints, int]:
    """Return the (K, 1 + C) files and the largest file number.

    A received file that its user holds already becomes `NO_FILE`.
    """
    files = np.empty((len(received), 1 + cached.shape[1]), np.int64)
    largest = NO_FILE
    for user in range(len(received)):
        files[user, 0] = received[user]
        largest = max(largest, received[user])
        for slot in range(cached.shape[1]):
            files[user, 1 + slot] = cached[user, slot]
            largest = max(largest, cached[user, slot])
            if cached[user, slot] == received[user]:
                files[user, 0] = NO_FILE
    return files, largest


class FileGroups(NamedTuple):
    """The entries of a (K, 1 + C) array of files, sorted into two groups for each file.

    The entries from start[2 f] have cached file f, and those from start[2 f + 1] have received it.
    """

    start: Ints
    user: Ints
    column: Ints


@inner_kernel
def group_by_file(files: Ints, largest: int, order: Ints) -> FileGroups:
    """Sort the entries by counting, without those of `NO_FILE`. No file is above `largest`.

    Within each group the users come in `order`, a permutation of all users.
    """
    start = np.zeros(2 * largest + 3, np.int64)
    for user in range(len(files)):
        for column in range(files.shape[1]):
            if files[user, column] != NO_FILE:
                start[np.uint64(2 * files[user, column] + (column == 0))] += 1
    total = 0
    for group in range(len(start)):
        total += start[group]
        start[group] = total
    groups = FileGroups(start, np.empty(total, np.int64), np.empty(total, np.int64))
    for back in range(len(order)):
        owner = np.uint64(order[len(order) - 1 - back])
        for column in range(files.shape[1]):
            if files[owner, column] != NO_FILE:
                own_group = np.uint64(2 * files[owner, column] + (column == 0))
                start[own_group] -= 1
                groups.user[np.uint64(start[own_group])] = owner
                groups.column[np.uint64(start[own_group])] = column
    return groups
