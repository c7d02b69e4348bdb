"""Convert a link budget in physical units to the option `snr_db`."""

import math

from relay_env.support.checks import check_number

_THERMAL_NOISE_DBM_HZ = 10 * math.log10(1.380649e-23 * 290 * 1000)  # kT at 290 K, about −174 dBm/Hz.


def link_snr_db(power_dbm: float, bandwidth_hz: float, noise_figure_db: float, path_loss_db: float) -> float:
    """Give `snr_db`: the SNR that the whole power P would have over the distance from the source to the destination.

    It does not depend on N, since the power and the noise are shared among the subchannels alike. A spectral efficiency
    times `bandwidth_hz` is then a rate in bit/s.

    Args:
        power_dbm: P, the transmit power of the source and the relays together, in dBm.
        bandwidth_hz: Of all N subchannels, in hertz.
        noise_figure_db: Of every receiver, in dB over the thermal noise at 290 K.
        path_loss_db: From the source to the destination, in dB, less any antenna gains. A loss is positive.

    Returns:
        The value for the option `snr_db`.

    Raises:
        ValueError: If a value is not a number, or is out of range.

    Example:
        >>> from relay_env import link_snr_db
        >>> round(link_snr_db(power_dbm=23, bandwidth_hz=1.25e6, noise_figure_db=7, path_loss_db=120), 1)
        9.0
    """
    check_number("power_dbm", power_dbm, -300, 300)
    check_number("bandwidth_hz", bandwidth_hz, 1, 1e15)
    check_number("noise_figure_db", noise_figure_db, 0, 300)
    check_number("path_loss_db, a loss and so positive,", path_loss_db, 0, 1000)
    noise_dbm = _THERMAL_NOISE_DBM_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db
    return float(power_dbm - path_loss_db - noise_dbm)
