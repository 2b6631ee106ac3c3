"""Settings: arguments, then ERRTRACE_* variables, then a TOML file."""

from errtrace.settings.classifiers import check_classifiers
from errtrace.settings.environment import misspelt_variables
from errtrace.settings.errors import SettingsError
from errtrace.settings.merge import load, load_despite_mistakes, load_with_origins

__all__ = [
    "SettingsError",
    "check_classifiers",
    "load",
    "load_despite_mistakes",
    "load_with_origins",
    "misspelt_variables",
]
