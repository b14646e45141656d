"""Channels against time, from the files of instruments and of other programs: a module for each format."""

from dynsim.analysis.recordings.channels import ChannelMap, Source, channel_of, scaled_column
from dynsim.analysis.recordings.reading import read_recording, recording_of
from dynsim.analysis.recordings.recording import Recording

__all__ = [
    "ChannelMap",
    "Recording",
    "Source",
    "channel_of",
    "read_recording",
    "recording_of",
    "scaled_column",
]
