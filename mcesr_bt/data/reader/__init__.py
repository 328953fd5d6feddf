"""One pipeline for every kind of price file.

Unpack (`files`) and decode (`text`, `binary`); find the cells (`grid`) and the table (`table`,
`header`, `calendars`); find the columns (`layout`, `columns`, `bars`, with the words in `names`);
parse (`dates`, `numbers`: plain columns at once in `stamps` and `decimals`, and others cell by cell
in `spellings`); check and shape the result (`reshape`, `adjustments`, `returns`); join the files
(`parts`). A broker's list of holdings has no dates, and is read by `statements`.
"""
