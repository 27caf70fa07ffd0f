"""The states that `kalman`'s sources add to a lane, and the notes that are kept with it."""

from typing import Final

from marg_fusion.filters.common.lanes.lane import INERTIAL_STATES

# Fields are in units of the first reading's size.
EARTH: Final = INERTIAL_STATES  # Three states: the earth's field, in the lane's world.
BEND: Final = EARTH + 3  # Three states: what the surroundings add to it here.
IRON: Final = BEND + 3  # Three states: a field fixed in the sensor.
FIELD_DELAY: Final = IRON + 3  # s
FIELD_STATES: Final = FIELD_DELAY + 1

NORTH: Final = FIELD_STATES  # rad by which true heading leads the lane's.
TRACK: Final = NORTH + 1  # The share by which the vehicle turns more than its wheels say.
CURVE: Final = NORTH + 2  # rad/m that it turns unseen, as one wheel is the larger.
GIVEN_DELAY: Final = NORTH + 3  # s
AID_STATES: Final = NORTH + 4

BEND_POWER: Final = 0  # The variance of one axis of BEND.
PROOF: Final = 1  # The evidence that EARTH has gathered.
PROBATION: Final = (
    2  # rad still to be turned before new iron has been put to the test; then below 0.
)
SHIFT: Final = 3  # rad that the tilt bank's word on the bias has added to the lane's heading,
DRIFT: Final = 4  # and the deviation that the error in that bias has added up to.
LAST_VARIANCE: Final = 5  # Of HEADING, before the interval's readings.
NORTH_PROOF: Final = 6  # The evidence that NORTH has gathered.
TURN_PROOF: Final = 7  # The evidence that IRON has gathered.
