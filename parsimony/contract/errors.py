"""The errors and warnings that users may want to catch or filter."""


class PluginError(ValueError):
    """A family or criterion is incomplete, clashes with another, or cannot be found."""


class FitError(ValueError):
    """The model cannot be fitted to this data."""


class PluginFailure(PluginError, FitError):
    """A plugin's method raised, or returned the wrong thing. In a comparison it costs its rows."""


class PluginWarning(UserWarning):
    """An installed plugin is broken and was left out."""


class DataWarning(UserWarning):
    """Something in the data was set aside or needs a look."""


class DegenerateFitWarning(UserWarning):
    """The fit rests on an automatic bound or has an emptied component."""
