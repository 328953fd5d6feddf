"""One pipeline for every kind of price file.

Unpack (`files`) and decode (`text`); find the table (`table`, `header`); find the columns
(`layout`, `columns`, `bars`, with the words in `names`); parse (`dates`, `numbers`, `spellings`);
check and shape the result (`reshape`, `returns`).
"""
