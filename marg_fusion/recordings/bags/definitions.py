"""The message types that a bag defines."""

import re
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from marg_fusion.recordings.bags.salvage.common import Topic

_IDL_PART = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)


def types_in(topic: Topic) -> dict[str, Any]:
    first, *idl_parts = _IDL_PART.split(topic.definition)
    types = {} if idl_parts else get_types_from_msg(first, topic.msgtype)
    for part in idl_parts:
        types |= get_types_from_idl(part)
    return types


def store_of(types: Any) -> Any:
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    return store
