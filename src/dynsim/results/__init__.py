"""Result files: written while a run goes, then read, exported and plotted."""

from dynsim.results._channels import ChannelError
from dynsim.results._format import Event, Series
from dynsim.results._reader import Results, open_results, plot
from dynsim.results._writer import ResultWriter

__all__ = ["ChannelError", "Event", "ResultWriter", "Results", "Series", "open_results", "plot"]
