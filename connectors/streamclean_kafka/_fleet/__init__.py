"""Workers that share their windows, and one table, through two compacted topics."""

from streamclean_kafka._fleet.board import Fleet
from streamclean_kafka._fleet.member import Member
from streamclean_kafka._fleet.refit import FleetRefit, publish

__all__ = ["Fleet", "FleetRefit", "Member", "publish"]
