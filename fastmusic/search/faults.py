"""An imperfect array behind a link.

The faults of its elements pass through the link as a source does, and its line of sight gathers
them into a few directions. There they would pass for sources and pull on the true ones. So the
rows are mixed anew until the faults are nearly white, as the tests and error bars assume.
"""

import numpy as np

from .fitter import Fitter
from .stage import Evening, Receiver
from .strong import Explainer

# The faults' power over the noise's that the mixing assumes. More would amplify the noise as
# least squares does.
_FAULTS_OVER_NOISE = 10.0


def _evening(receiver: Receiver) -> Evening:
    manifold = receiver.manifold
    axes, values, _ = np.linalg.svd(manifold.mixing * manifold.gains, full_matrices=False)
    faults = _FAULTS_OVER_NOISE * len(axes) * values**2 / (values @ values)
    shrink = 1 - (1 + faults) ** -0.5
    mixing = manifold.mixing - axes @ (shrink[:, None] * (axes.conj().T @ manifold.mixing))
    shares = faults / (1 + faults)
    return Evening(
        Receiver(manifold._replace(mixing=mixing), mixing),
        axes,
        shrink,
        1 - shares.sum() / len(axes),
        shares.sum() ** 2 / (shares @ shares),
    )


def evened(explainer: Explainer) -> Explainer | None:
    """The same subspace in rows where the faults are white, if the link leaves enough of them."""
    stage, receiver = explainer.fitter.stage, explainer.fitter.receiver
    if not receiver.evenings:
        receiver.evenings.append(_evening(receiver))
    evening = receiver.evenings[0]
    rows = min(int(evening.rows), explainer.rows)
    if rows < 3 * explainer.rank:
        return None
    along = evening.shrink[:, None] * (evening.axes.conj().T @ explainer.basis)
    basis, triangle = np.linalg.qr(explainer.basis - evening.axes @ along)
    leaks = evening.noise_gain * explainer.leaks @ np.abs(np.linalg.inv(triangle)) ** 2
    fitter = Fitter(stage, evening.receiver)
    return Explainer(fitter, np.ascontiguousarray(basis), np.minimum(leaks, 0.95), rows, True)
