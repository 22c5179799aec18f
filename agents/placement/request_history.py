"""What the agent remembers of the requests: counts at several time scales, and their statistics.

The statistics tell the forecast how fast the popularity changes. If it does not change, a request
is as likely to follow the earlier requests for its file closely as it is to follow them late. So
the burstiness, a requested file's recent share divided by its long-term share, has a mean of 1.
The faster the popularity changes, the further the burstiness rises above 1.
"""

import math
from typing import NamedTuple

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.kernels.types import NO_FILE, Fields
from d2denv.support.arrays import Floats, Floats32, Ints

# The share of each count that is forgotten per phase.
_DECAYS = np.array([1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 256])
_SCALES = len(_DECAYS)
_MIDDLE = 3
_SLOWEST = _SCALES - 1
_BURST_SCALES = (1, 3, 5)
_PRIOR_REQUESTS = 0.3
# The burstiness of a file with this many requests has half the weight of that of a popular file.
_HALF_WEIGHT_REQUESTS = 5.0
# The burstiness starts at 1, with the weight of this many requests.
_PRIOR_WEIGHT = 50.0
_BURST_DECAY = 1 / 64

# The columns of the forecast's inputs. First come the file's counts, one for each time scale.
LOG_COUNT = _MIDDLE
"""The column with the logarithm of the count that the forecast corrects."""
_FIRST_HOLDERS = _SCALES
_FILE_COLUMNS = _SCALES + 1
BURSTINESS = _FILE_COLUMNS
"""The first of three columns with the burstiness, from the shortest time scale to the longest."""
ELAPSED = BURSTINESS + len(_BURST_SCALES)
"""The column that grows with the logarithm of the number of phases so far."""
FORECAST_INPUTS = ELAPSED + 7


class _Counts(NamedTuple):
    """A file's counts are decayed only when it is read, so a phase costs the same for any F."""

    by_scale: Floats  # (F, scales)
    phase: Ints  # (F,), the phase up to which `by_scale` has been decayed
    first_holders: Ints  # (F,), the users who held the file in the first phase


class RequestHistory:
    """The requests of one episode. Call `update` once per phase."""

    def __init__(self) -> None:
        self._counts = _Counts(np.zeros((0, _SCALES)), np.zeros(0, np.int64), np.zeros(0, np.int64))
        self._phase = -1
        self._totals = np.zeros(_SCALES)
        self._burst_sums = np.zeros(1 + len(_BURST_SCALES))
        self._request_sums = np.zeros(4)
        self._cache_concentration = 0.0

    def update(self, received: Ints, cached: Ints) -> None:
        """Take in one phase: the (K,) requested files and the (K, C) cached ones, or `NO_FILE`."""
        self._make_room(max(received.max(), cached.max()))
        self._phase += 1
        if self._phase == 0:
            held = cached[cached != NO_FILE]
            np.add.at(self._counts.first_holders, held, 1)
            log_holders = np.log1p(self._counts.first_holders[held])
            self._cache_concentration = log_holders.sum() / cached.size
        sums = self._totals, self._burst_sums, self._request_sums
        _add_requests(tuple(self._counts), received[received != NO_FILE], self._phase, sums)

    @property
    def log_total(self) -> float:
        """The logarithm of all files' requests, at the time scale of `LOG_COUNT`."""
        return math.log(self._totals[_MIDDLE] + 1.0)

    def inputs(self, files: Ints) -> Floats32:
        """Return the forecast's (n, FORECAST_INPUTS) inputs for n files that `update` has seen."""
        inputs = np.empty((len(files), FORECAST_INPUTS), np.float32)
        _describe_files(tuple(self._counts), files, self._phase, self._totals, inputs)
        inputs[:, _FILE_COLUMNS:] = self._context()
        return inputs

    def _context(self) -> list[float]:
        """Return the inputs that all files share, scaled to about zero mean and unit spread."""
        weight, *excesses = self._burst_sums.tolist()
        unseen, log_count, squared_log_count, log_holders = (
            self._request_sums / max(self._totals[_MIDDLE], 1.0)
        ).tolist()
        return [
            *(math.asinh(15.0 * excess / (weight + _PRIOR_WEIGHT)) - 1.0 for excess in excesses),
            math.log(min(self._phase, 300) + 1.0) - 3.5,
            self.log_total - 7.5,
            4.0 * unseen - 1.0,
            2.0 * log_count - 3.5,
            4.0 * math.sqrt(max(squared_log_count - log_count**2, 0.0)) - 4.0,
            3.0 * log_holders - 1.0,
            0.7 * self._cache_concentration - 1.5,
        ]

    def _make_room(self, largest_file: int) -> None:
        size = len(self._counts.phase)
        if largest_file >= size:
            extra = max(largest_file + 1 - size, size)
            self._counts = _Counts._make(
                np.concatenate((old, np.zeros((extra, *old.shape[1:]), old.dtype)))
                for old in self._counts
            )


@in_place_kernel
def _decay_until(counts: _Counts, file: int, phase: int) -> None:
    age = phase - counts.phase[file]
    if age > 0:
        counts.phase[file] = phase
        for scale in range(_SCALES):
            counts.by_scale[file, scale] *= (1.0 - _DECAYS[scale]) ** float(age)


@in_place_kernel
def _add_burstiness(of_file: Floats, totals: Floats, burst_sums: Floats) -> None:
    """Add one request's weight, and its weighted burstiness minus 1 at each of three scales."""
    weight = of_file[_SLOWEST] / (of_file[_SLOWEST] + _HALF_WEIGHT_REQUESTS)
    long_term_share = of_file[_SLOWEST] / totals[_SLOWEST]
    burst_sums[0] += weight
    for index, scale in enumerate(_BURST_SCALES):
        recent_share = of_file[scale] / max(totals[scale], 1e-300)
        burst_sums[1 + index] += weight * (recent_share / long_term_share - 1.0)


@kernel
def _add_requests(count_fields: Fields, requests: Ints, phase: int, sums: Fields) -> None:
    """Count a phase's requests, and add them to the decaying `sums` of `RequestHistory`."""
    counts = _Counts(*count_fields)
    totals, burst_sums, request_sums = sums
    for scale in range(_SCALES):
        totals[scale] *= 1.0 - _DECAYS[scale]
    for index in range(len(burst_sums)):
        burst_sums[index] *= 1.0 - _BURST_DECAY
    for index in range(len(request_sums)):
        request_sums[index] *= 1.0 - _DECAYS[_MIDDLE]
    for file in requests:
        _decay_until(counts, file, phase)
        if counts.by_scale[file, _SLOWEST] > 0.0:
            _add_burstiness(counts.by_scale[file], totals, burst_sums)
        else:
            request_sums[0] += 1.0
    for file in requests:
        for scale in range(_SCALES):
            counts.by_scale[file, scale] += 1.0
            totals[scale] += 1.0
    for file in requests:
        log_count = math.log(counts.by_scale[file, _MIDDLE])
        request_sums[1] += log_count
        request_sums[2] += log_count * log_count
        if counts.first_holders[file] > 0:
            request_sums[3] += math.log(1.0 + counts.first_holders[file])


@kernel
def _describe_files(
    count_fields: Fields, files: Ints, phase: int, totals: Floats, inputs: Floats32
) -> None:
    """Write the columns of `inputs` that differ between files.

    Column `LOG_COUNT` is the logarithm of a count. The other time scales are relative to it: each
    is the logarithm of the file's share at that scale divided by its share at the middle scale.
    """
    counts = _Counts(*count_fields)
    for row, file in enumerate(files):
        _decay_until(counts, file, phase)
        middle = counts.by_scale[file, _MIDDLE] + _PRIOR_REQUESTS
        for scale in range(_SCALES):
            expected = middle * (totals[scale] + 1.0) / (totals[_MIDDLE] + 1.0)
            ratio = (counts.by_scale[file, scale] + _PRIOR_REQUESTS) / expected
            inputs[row, scale] = math.log(middle if scale == _MIDDLE else ratio)
        inputs[row, _FIRST_HOLDERS] = math.log(1.0 + counts.first_holders[file])
