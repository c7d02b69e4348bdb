"""The built-in channel: Rayleigh or Rician taps, independent between blocks or with the Jakes spectrum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.cautions import InputWarning
from relay_env.channels.geometry import Geometry, Positions
from relay_env.channels.profiles import IID, PROFILES, Taps, exponential_taps, standard_taps
from relay_env.jit import kernel
from relay_env.link.types import Floats
from relay_env.support.checks import check_choice, check_integer, check_number

BANDWIDTH_HZ = 1.25e6  # The paper's.
_SPEED_OF_LIGHT = 299_792_458.0
DIRECT_SHIFT = 0.7  # The line of sight's share of the largest Doppler shift, from TR 38.901, 7.7.2.
_SPARE_WAVES = 32  # Beyond those that an episode can tell apart, so that a short one has enough too.
_MAX_WAVES = 512  # Bounds the cost of a long, fast episode.
_MAX_WEIGHTS = 2**27  # Of all waves together: 2 GB. Only profile="iid" can come near it.
_CHUNK = 2**20  # Taps drawn at once, which bounds the memory.
_REAL, _IMAGINARY = range(2)
# A value that is not zero and lies outside its range here is allowed, but was probably meant in another unit.
_LIKELY = {
    "doppler": (0, 5, "It is in cycles a block, not in hertz: see doppler_per_block."),
    "tap_spacing_ns": (0.01, math.inf, "It is in nanoseconds, not in seconds."),
    "delay_spread_ns": (0.01, math.inf, "It is in nanoseconds, not in seconds."),
    "subchannel_spacing_hz": (1000, math.inf, "It is in hertz, not in kilohertz."),
}


def doppler_per_block(speed_m_s: float, carrier_hz: float, block_s: float) -> float:
    """Give the `doppler` option, the normalised Doppler frequency f_D·T.

    Args:
        speed_m_s: The speed, in metres a second.
        carrier_hz: The carrier frequency, in hertz.
        block_s: The length of a block, in seconds.

    Returns:
        The largest Doppler shift, in cycles a block.

    Raises:
        ValueError: If a value is negative or not a number.

    Example:
        >>> from relay_env import doppler_per_block
        >>> round(doppler_per_block(speed_m_s=30, carrier_hz=2e9, block_s=1e-3), 3)
        0.2
    """
    for name, value in (("speed_m_s", speed_m_s), ("carrier_hz", carrier_hz), ("block_s", block_s)):
        check_number(name, value, 0, 1e15)
    return speed_m_s / _SPEED_OF_LIGHT * carrier_hz * block_s


@dataclass(frozen=True, kw_only=True, eq=False)
class Fading:
    """Small-scale fading. Tap powers sum to one on average, and are never normalised in a draw."""

    profile: str = "exponential"  # or "iid", "TDL-A" to "TDL-E", "EPA", "EVA", "ETU"
    n_taps: int = 3  # exponential only
    tap_decay: float = 1.0  # exponential only: each tap has e^-tap_decay of the last one's power
    tap_spacing_ns: float = 1e9 / BANDWIDTH_HZ  # exponential only
    delay_spread_ns: float = 300.0  # TDL only
    subchannel_spacing_hz: float | None = None  # None shares 1.25 MHz among the subchannels
    doppler: float | None = None  # cycles a block; None makes blocks independent, and 0 freezes the channel

    def __post_init__(self) -> None:
        check_choice("profile", self.profile, PROFILES)
        check_integer("n_taps", self.n_taps, 1, 256)
        check_number("tap_decay", self.tap_decay, 0, 100)
        check_number("tap_spacing_ns", self.tap_spacing_ns, 0, 1e9)
        check_number("delay_spread_ns", self.delay_spread_ns, 0, 1e9)
        if self.subchannel_spacing_hz is not None:
            check_number("subchannel_spacing_hz", self.subchannel_spacing_hz, 0, 1e12)
        if self.doppler is not None:
            check_number("doppler", self.doppler, 0, 1000)
        owners = {"n_taps": "exp", "tap_decay": "exp", "tap_spacing_ns": "exp", "delay_spread_ns": "TDL"}
        for name, owner in owners.items():
            if getattr(self, name) != getattr(Fading, name) and not self.profile.startswith(owner):
                raise ValueError(f"{name} has no effect on profile={self.profile!r}. Drop it, or change the profile.")
        if self.is_iid and self.subchannel_spacing_hz is not None:
            raise ValueError("subchannel_spacing_hz has no effect on profile='iid'. Drop it, or change the profile.")
        for name, (low, high, advice) in _LIKELY.items():
            value = getattr(self, name)
            if value and not low <= value <= high:
                InputWarning.issue(f"{name}={value:g} looks like a value in another unit. {advice}")

    @property
    def is_iid(self) -> bool:
        """Whether every subchannel has its own, independent Rayleigh fading."""
        return self.profile == IID

    @cached_property
    def taps(self) -> Taps:
        """The power delay profile. Under "iid" it is that of one subchannel."""
        if self.is_iid:
            return exponential_taps(n_taps=1, decay=0.0, spacing_ns=0.0)
        if self.profile == "exponential":
            return exponential_taps(self.n_taps, self.tap_decay, self.tap_spacing_ns)
        return standard_taps(self.profile, self.delay_spread_ns)

    def phases(self, n_subchannels: int) -> Floats:
        """Give each tap's phase on each subchannel, (taps, N), in radians."""
        spacing = BANDWIDTH_HZ / n_subchannels if self.subchannel_spacing_hz is None else self.subchannel_spacing_hz
        return -2e-9 * np.pi * spacing * np.outer(self.taps.delays_ns, np.arange(n_subchannels))

    def scatter_correlation(self, n_subchannels: int) -> NDArray[np.complex128]:
        """Give the covariance of the scattered response, (N,), by the distance between two subchannels."""
        if self.is_iid:
            return np.eye(1, n_subchannels, dtype=complex).ravel()
        return np.asarray(self.taps.powers @ np.exp(1j * self.phases(n_subchannels)))

    def variance_of_band_mean(self, n_subchannels: int) -> float:
        """Give about how much a block's mean gain over the band varies, as a share of its squared expectation."""
        return 1 / n_subchannels if self.is_iid else float((self.taps.powers**2).sum())


_Placement = Callable[[np.random.Generator], tuple[Floats, Positions | None]]


class FadingSource:
    """Draws episodes of the built-in channel. `place_nodes` gives each one's mean gains, (2, K), and its positions."""

    def __init__(self, place_nodes: _Placement, fading: Fading, n_subchannels: int) -> None:
        self._place_nodes = place_nodes
        self.positions: Positions | None = None
        self._doppler = fading.doppler
        self._is_iid = fading.is_iid
        taps = fading.taps
        self._n_taps = n_subchannels if fading.is_iid else len(taps.powers)  # Under "iid" each subchannel has its own.
        phase = fading.phases(n_subchannels)
        # Each tap's response on each subchannel, (taps, N), for a weight whose two parts have unit variance.
        amplitude = np.sqrt(taps.powers / 2)[:, None]
        self._cosines, self._sines = amplitude * np.cos(phase), amplitude * np.sin(phase)
        self._direct = math.sqrt(2 * taps.line_of_sight / taps.powers[0])

    def draw(self, rng: np.random.Generator, gains: Floats, lead: int) -> int:
        """Fill `gains` (lead + blocks, 2, K, N). The blocks after the lead do not depend on its length."""
        total, _, n_relays, _ = gains.shape
        doppler = self._doppler
        shape = (2, n_relays, self._n_taps, 2)  # hop, relay, tap, and real and imaginary part
        mean_gains, self.positions = self._place_nodes(rng)
        first_phase = rng.random((2, n_relays)) if self._direct else 0.0
        if doppler is not None:
            shifts, weights = _draw_waves(rng, doppler, total - lead, math.prod(shape) // 2)
        stride = max(1, _CHUNK // math.prod(shape))
        for end in range(total, 0, -stride):  # Backwards, so that the lead is drawn last.
            start = max(end - stride, 0)
            if doppler is None:
                taps = rng.standard_normal((end - start, *shape))
            else:
                taps = _add_waves(shifts, weights, end - 1 - lead, end - start).reshape(-1, *shape)
            if self._direct:
                times = np.arange(end - 1 - lead, start - 1 - lead, -1)[:, None, None]
                turns = first_phase + DIRECT_SHIFT * (doppler or 0.0) * times
                taps[..., 0, :] += self._direct * np.stack((np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)), -1)
            self._write_gains(taps, mean_gains, gains[start:end])
        return 0

    def draw_independent(self, rng: np.random.Generator, geometry: Geometry, n_blocks: int, n_relays: int) -> Floats:
        """Draw gains (n_blocks, 2, K, N), each block with relay positions of its own."""
        gains = np.empty((n_blocks, 2, n_relays, self._cosines.shape[1]))
        if self._direct or self._doppler is not None:
            for i in range(n_blocks):
                self.draw(rng, gains[i : i + 1], lead=0)
            return gains
        stride = max(1, _CHUNK // (4 * n_relays * self._n_taps))
        for start in range(0, n_blocks, stride):
            self._draw_rayleigh(rng, geometry, gains[start : start + stride])
        return gains

    def _draw_rayleigh(self, rng: np.random.Generator, geometry: Geometry, gains: Floats) -> None:
        """Give each block what `draw` would, ten times as fast: only the random numbers are taken block by block."""
        n_blocks, _, n_relays, _ = gains.shape
        uniforms, normals = np.empty((2, n_blocks, 2, n_relays))
        taps = np.empty((n_blocks, 2, n_relays, self._n_taps, 2))
        for block_uniforms, block_normals, block_taps in zip(uniforms, normals, taps[::-1], strict=True):
            rng.random(out=block_uniforms)
            rng.standard_normal(out=block_normals)
            rng.standard_normal(out=block_taps)
        self._write_gains(taps, np.ones((2, n_relays)), gains)
        gains *= geometry.mean_gains(uniforms, normals)[..., None]

    def _write_gains(self, taps: Floats, mean_gains: Floats, gains: Floats) -> None:
        """Fill `gains` (blocks, 2, K, N) from `taps` that run backwards in time."""
        if self._is_iid:
            gains[::-1] = mean_gains[..., None] * (taps**2).mean(axis=-1)
        else:
            _respond(taps, self._cosines, self._sines, mean_gains, gains)


def _draw_waves(rng: np.random.Generator, doppler: float, n_blocks: int, n_taps: int) -> tuple[Floats, Floats]:
    """Draw waves that arrive evenly from all round, with Gaussian weights for each tap.

    Their sum is exactly Gaussian, with autocorrelation J0(2π·doppler·lag). Up to the cap there are more waves than an
    episode can tell apart, so it is no easier to predict than a continuum of them.
    """
    count = min(math.ceil(2 * np.pi * doppler * n_blocks) + _SPARE_WAVES, _MAX_WAVES)
    if count * n_taps > _MAX_WEIGHTS:
        raise ValueError(
            f"{n_taps:,} taps or independent subchannels with {count} waves each pass the limit of {_MAX_WEIGHTS:,}. "
            "Lower n_relays or n_subchannels, or set doppler=None."
        )
    shifts = 2 * np.pi * doppler * np.cos(2 * np.pi * (np.arange(count) + rng.random()) / count)
    return shifts, rng.standard_normal((count, 2, n_taps)) / math.sqrt(count)


@kernel
def _add_waves(shifts: Floats, weights: Floats, last: int, n_blocks: int) -> Any:
    """Sum the waves at times `last`, `last` − 1 and so on, as real and imaginary parts (blocks, taps, 2)."""
    taps = np.zeros((n_blocks, weights.shape[2], 2))
    for i in range(shifts.size):
        phasor = complex(math.cos(shifts[i] * last), math.sin(shifts[i] * last))
        back = complex(math.cos(shifts[i]), -math.sin(shifts[i]))
        for t in range(n_blocks):
            for j in range(weights.shape[2]):
                p, q = weights[i, _REAL, j], weights[i, _IMAGINARY, j]
                taps[t, j, _REAL] += p * phasor.real - q * phasor.imag
                taps[t, j, _IMAGINARY] += p * phasor.imag + q * phasor.real
            phasor *= back
    return taps


@kernel
def _respond(taps: Floats, cosines: Floats, sines: Floats, mean_gains: Floats, gains: Floats) -> None:
    """Write each subchannel's |Σ tap·e^(−j2πfτ)|² times the mean gain. `taps` runs backwards in time."""
    n_blocks, _, n_relays, size = gains.shape
    real, imaginary = np.empty(size), np.empty(size)
    for t in range(n_blocks):
        for hop in range(2):
            for k in range(n_relays):
                for n in range(size):
                    real[n] = imaginary[n] = 0.0
                for j in range(len(cosines)):
                    p, q = taps[t, hop, k, j, _REAL], taps[t, hop, k, j, _IMAGINARY]
                    for n in range(size):
                        real[n] += p * cosines[j, n] - q * sines[j, n]
                        imaginary[n] += p * sines[j, n] + q * cosines[j, n]
                mean = mean_gains[hop, k]
                for n in range(size):
                    gains[n_blocks - 1 - t, hop, k, n] = mean * (real[n] * real[n] + imaginary[n] * imaginary[n])
