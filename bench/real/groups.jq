# Builds objects, sends them through text, then groups and reshapes them.
[range($count) | {id: ., team: "team-\(. * 31 % 97)", scores: [range(. % 6)], note: ("x" * (. % 40 + 1))}]
| tojson
| fromjson
| group_by(.team)
| map({team: .[0].team, score: (map(.scores[]) | add), keys: (map(to_entries[].key) | unique)})
