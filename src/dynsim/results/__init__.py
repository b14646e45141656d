"""Result files: written while a run goes, then read, exported and plotted."""

from dynsim.results.results import Results, open_results, plot
from dynsim.results.storage.channels import ChannelError
from dynsim.results.storage.format import Event, Series
from dynsim.results.storage.writer import ResultWriter

__all__ = ["ChannelError", "Event", "ResultWriter", "Results", "Series", "open_results", "plot"]
