"""The ways in which a market can fail."""


class OfferError(ValueError):
    """An offer, a device or a series is not valid for this market or horizon. Mend the input."""


class ClearingError(RuntimeError):
    """A market could not be cleared: a solver failed, a model was refused, or no plan exists."""


class InfeasibleError(ClearingError):
    """No schedule keeps all the limits of the devices, the connections and the network."""


class AuditError(ClearingError):
    """A clearing has the wrong form, or breaks a rule of physics or of bookkeeping.

    It must not be booked. The message names the rule that is broken.
    """
