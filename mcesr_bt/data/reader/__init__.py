"""One pipeline for every kind of price file.

Unpack (`files`) and decode (`text`, `binary`); find the table (`table`, `header`, `calendars`);
find the columns (`layout`, `columns`, `bars`, with the words in `names`); parse (`dates`,
`numbers`, `spellings`); check and shape the result (`reshape`, `adjustments`, `returns`).
"""
