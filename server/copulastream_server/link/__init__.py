"""The link that takes a sender's committed cells to its aggregator."""

from copulastream_server.link.link import Delivery, Link
from copulastream_server.link.links import Links
from copulastream_server.link.outbox import Change, Damage, Outbox, Parcel, Sender
from copulastream_server.link.partition import Checkpoint, PartitionLink
from copulastream_server.link.upstream import Upstream

__all__ = [
    "Change",
    "Checkpoint",
    "Damage",
    "Delivery",
    "Link",
    "Links",
    "Outbox",
    "Parcel",
    "PartitionLink",
    "Sender",
    "Upstream",
]
