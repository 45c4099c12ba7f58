"""FCS files made from the standard's definition, with no library."""

import numpy as np

START = 1024


def fcs(events, keywords, dtype=">f4", *, header=(0, 0), text=(0, 0), body=None):
    """The bytes of one data set. `header` and `text` are errors in its two pairs of offsets."""
    dtype, (count, width) = np.dtype(dtype), np.shape(events)
    body = np.asarray(events, dtype).tobytes() if body is None else body
    span = np.array([START, START + len(body) - 1])
    keys = {"$BYTEORD": "4,3,2,1", "$MODE": "L", "$NEXTDATA": 0, "$PAR": width, "$TOT": count}
    keys["$DATATYPE"] = "I" if dtype.kind == "u" else {4: "F", 8: "D"}[dtype.itemsize]
    keys["$BEGINDATA"], keys["$ENDDATA"] = span + text
    for k in range(1, width + 1):
        own = {"N": f"FL{k}-A", "B": 8 * dtype.itemsize, "S": None, "E": "0,0", "R": 1024}
        keys |= {f"$P{k}{key}": value for key, value in own.items()}
    pairs = "|" + "".join(f"{k}|{v}|" for k, v in (keys | keywords).items() if v is not None)
    offsets = (58, 57 + len(pairs.encode()), *(span + header), 0, 0)
    head = "FCS3.0    " + "".join(f"{offset:8}" for offset in offsets) + pairs
    return head.encode().ljust(START) + body
