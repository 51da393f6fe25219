"""rdata's parser of R's usual binary format, taught the few types of object that it lacks.

Any workspace with a fitted model has one of them. None is data, so it is enough to get past them.
"""

from functools import partial
from typing import Any

import rdata
from rdata.parser._xdr import ParserXDR

from nonresponse.io import memory

_SAME_LAYOUT = {24: 9, 247: 249, 248: 249, 250: 253, 252: 253}
"""Raw bytes as a string; persistent names and packages as a namespace; the base namespace and the
unbound value as the global environment. The numbers are those of R's serialization."""
_TYPED_BY_BYTECODE = (2, 6, 21, 239, 240, 243, 244)


class _Parser(ParserXDR):
    _is_at_type = False

    def parse_R_object(  # noqa: N802
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> Any:
        self._is_at_type = info_int not in _TYPED_BY_BYTECODE
        if self._is_at_type:  # a function inside another's constants has a table of its own
            bytecode_rep_list = None
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def parse_int(self) -> int:
        if len(raw := self.file.read(4)) < 4:
            raise EOFError("it ends too soon")
        number = int.from_bytes(raw, signed=True)
        if self._is_at_type:
            self._is_at_type, kind = False, number & 0xFF
            number += _SAME_LAYOUT.get(kind, kind) - kind
        return number


def _sequence(expand: Any, state: Any) -> Any:
    """R saves 1:n as three numbers, whatever n is."""
    memory.check(8 * int(state.value[0]))
    return expand(state)


def parse(content: bytes) -> Any:
    """An RDS file or a workspace, uncompressed."""
    known = {
        name: partial(_sequence, expand) if name.startswith(b"compact_") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    start = 5 if content.startswith(b"RD") else 0
    if not content.startswith(b"X\n", start):
        return rdata.parser.parse_data(content, altrep_constructor_dict=known)
    body = memoryview(content)[start + 2 :]
    return _Parser(body, expand_altrep=True, altrep_constructor_dict=known).parse_all()
