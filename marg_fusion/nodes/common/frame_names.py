"""Names of frames, as tf2 takes them."""


def clean_frame(frame_id: str) -> str:
    """Drop a leading slash, a ROS 1 habit that tf2 refuses."""
    return frame_id.strip().lstrip("/")
