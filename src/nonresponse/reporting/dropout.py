"""Dropout by arm and visit, as a table."""

from nonresponse.postestimation.dropout import Dropout
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import column

_COUNTS = {
    "subjects": "Subjects",
    "observed": "Observed",
    "intermittent": "Missed, came back",
    "dropped_out": "Dropped out",
}


def summarise_dropout(found: Dropout) -> list[Block]:
    table = found.table()
    labels = [[found.time, *table["visit"]]]
    if found.by is not None:
        labels.insert(0, [found.by, *table["arm"].mask(table["arm"].duplicated(), "")])
    counts = [column(heading, table[name], ",.0f") for name, heading in _COUNTS.items()]
    columns = [*labels, *counts, column("Percent", table["share"], ".1%")]
    text = (
        f"A visit counts as observed if it has {found.outcome or 'any value'}. A subject has "
        "dropped out if neither it nor any later visit is observed."
    )
    return [Table(columns, "Dropout", len(labels)), Paragraph("", text)]
