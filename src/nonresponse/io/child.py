"""The part of reading that runs in a child process, started by `isolated.py`.

ReadStat and calamine are compiled, and a file that is damaged or vast can make them abort.
"""

import codecs
import io
import pickle
import sys
from typing import Any


def statistical(function: str, path: str, encoding: str | None) -> Any:
    """The columns, and what the file says of them. Dates are left as numbers."""
    import numpy as np
    import pyreadstat

    # ReadStat knows encodings by other names than Python, so it passes on the bytes as they are.
    given: dict[str, Any] = {"encoding": "ISO-8859-1"} if encoding else {}
    if function == "read_por":
        given, encoding = {}, None
    if function != "read_sas7bcat":
        given["disable_datetime_conversion"] = True
    columns, meta = getattr(pyreadstat, function)(path, output_format="dict", **given)
    types = meta.readstat_variable_types
    found = {
        "columns": {
            name: list(values) if types[name] == "string" else np.array(values, dtype=float)
            for name, values in columns.items()
        },
        "types": types,
        "formats": meta.original_variable_types,
        "label_sets": meta.value_labels,
        "label_set_of": meta.variable_to_label,
    }
    return {key: _decoded(part, encoding) for key, part in found.items()} if encoding else found


def _decoded(value: Any, encoding: str) -> Any:
    if isinstance(value, str):  # a fixed width may have cut the last character short
        return codecs.getincrementaldecoder(encoding)().decode(value.encode("latin-1"))
    if isinstance(value, dict):
        return {_decoded(key, encoding): _decoded(item, encoding) for key, item in value.items()}
    return [_decoded(item, encoding) for item in value] if isinstance(value, list) else value


def workbook(content: bytes, sheet: str | int | None) -> Any:
    """The sheets' names, and one sheet's cells: by default the first visible one with a table."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names, others = book.sheet_names, []
    if sheet is None:
        pages = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        sheets = {each.name: book.get_sheet_by_name(each.name) for each in pages}
        filled = [each for each in pages if sheets[each.name].start is not None] or pages
        visible = [each for each in filled if each.visible == SheetVisibleEnum.Visible]
        others = [each.name for each in visible or filled]
        # A page of notes often comes before the data.
        tables = [name for name in others if min(sheets[name].height, sheets[name].width) > 1]
        sheet = (tables or others)[0]
        others.remove(sheet)
        found = sheets[sheet]
    elif sheet in names or sheet in range(len(names)):
        found = book.get_sheet_by_name(sheet if isinstance(sheet, str) else names[sheet])
    else:
        return {"names": names}
    rows, merged = found.to_python(skip_empty_area=False), found.merged_cell_ranges or []
    return {"name": found.name, "others": others, "rows": rows, "merged": merged}


def main() -> None:
    task, arguments, most_bytes = pickle.load(sys.stdin.buffer)
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    try:
        reply = pickle.dumps((None, globals()[task](*arguments)))
    except BaseException as error:  # a panic in Rust is no Exception
        reply = pickle.dumps((type(error).__name__, str(error)))
    sys.stdout.buffer.write(reply)


if __name__ == "__main__":
    main()
