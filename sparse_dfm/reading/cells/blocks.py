"""Parse lines of plain numbers without making an object of each cell."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

NEWLINE = ord("\n")
PADDING = '" \t\r'


@dataclass(frozen=True)
class Block:
    """Whole lines of text, and where each of their cells ends."""

    text: bytes
    ends: np.ndarray  # (lines, cells in a line)

    @classmethod
    def split(cls, text: bytes, separator: str) -> "Block":
        """Raises ValueError unless all the lines have the same number of cells."""
        text = text if text.endswith(b"\n") else text + b"\n"
        text = text.replace(b"\r\n", b"\n") if b"\r" in text else text
        codes = np.frombuffer(text, np.uint8)
        marks = codes == NEWLINE
        lines = np.count_nonzero(marks)
        marks |= codes == ord(separator)
        ends = np.flatnonzero(marks).reshape(lines, -1)
        if (codes[ends[:, -1]] != NEWLINE).any():
            raise ValueError("lines of different lengths")
        return cls(text, ends)

    def column(self, column: int) -> list[str]:
        """The cells of one column."""
        starts = self.ends[:, column - 1] + 1 if column else np.r_[0, self.ends[:-1, -1] + 1]
        spans = zip(starts.tolist(), self.ends[:, column].tolist(), strict=True)
        return [self.text[start:end].decode().strip(PADDING) for start, end in spans]

    def numbers(
        self, columns: np.ndarray | slice, mark: str, missing: Collection[str]
    ) -> np.ndarray:
        """The values of `columns`, NaN where `missing`. Anything else raises ValueError."""
        marks = bytes.maketrans(b",.", b".,") if mark == "," else None
        content = self.text.translate(marks) if marks else self.text
        # Arrow's strings lie end to end, so each separator is made a null between two of them.
        offsets = np.zeros(2 * self.ends.size + 1, dtype=np.int32)
        offsets[1::2] = self.ends.ravel()
        offsets[2::2] = offsets[1::2] + 1
        starts, ends = offsets[:-1:2], offsets[1::2]
        valid = np.zeros((*self.ends.shape, 2), dtype=bool)
        valid[:, columns, 0] = True
        wanted = valid.reshape(-1, 2)[:, 0]
        wanted &= ends > starts

        def strings() -> pa.Array:
            bits = np.packbits(valid, bitorder="little")
            return pa.StringArray.from_buffers(
                valid.size, *map(pa.py_buffer, (offsets, content, bits))
            )

        # Only a cell that does not end in a digit can spell a missing value.
        last = np.frombuffer(content, np.uint8).take(self.ends.ravel() - 1)
        odd = np.flatnonzero(wanted & (last - np.uint8(ord("0")) > 9))
        if len(odd):
            words = pc.ascii_lower(pc.ascii_trim(strings().take(2 * odd), PADDING))
            spelt = pa.array([x.encode().translate(marks).decode() for x in missing])
            wanted[odd] = ~pc.is_in(words, spelt).to_numpy(zero_copy_only=False)
        padded = wanted[odd].any() or b" " in content
        parsed = pc.cast(pc.ascii_trim(strings(), PADDING) if padded else strings(), pa.float64())
        values = np.frombuffer(parsed.buffers()[1], count=valid.size)[::2]
        return np.where(wanted, values, np.nan).reshape(self.ends.shape)[:, columns]
