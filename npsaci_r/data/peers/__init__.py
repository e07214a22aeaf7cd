"""Whose treatment can affect a person, where that is not everyone in their cluster."""

from npsaci_r.data.peers.base import MAX_LINKS, Peers
from npsaci_r.data.peers.groups import Among, Sharing
from npsaci_r.data.peers.nearby import Nearby
from npsaci_r.data.peers.network import Network

__all__ = ["MAX_LINKS", "Among", "Nearby", "Network", "Peers", "Sharing"]
