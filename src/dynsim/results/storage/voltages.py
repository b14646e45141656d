"""Which channels are supply voltages."""

from dynsim.results.storage.channels import Channel
from dynsim.results.storage.reader import ResultFile


def phase_voltages(run: ResultFile) -> list[Channel]:
    """A per-unit voltage for each device and node but the neutrals; to the neutral, if that was recorded."""
    found = {
        (channel.group, channel.owner): channel
        for signal in ("v_pu", "v_neutral_pu")
        for channel in run._chosen(None)
        if channel.signal == signal
        and not (channel.group == "node" and int(channel.owner.rpartition(".")[2]) > 3)
    }
    return list(found.values())
