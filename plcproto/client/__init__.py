"""The client that is the same for every protocol: plans, reconnection and subscriptions."""

from plcproto.client.client import Client
from plcproto.client.subscriptions import Subscription, Update

__all__ = ["Client", "Subscription", "Update"]
