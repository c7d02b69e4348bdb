"""The oracles, which give a scenario's ceiling and its best actions. `table` says which scenarios have an oracle."""
