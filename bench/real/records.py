"""Builds records, sends them through JSON, and indexes them by word."""

import json
import sys

rounds = int(sys.argv[1])
kept = {}
total = 0
for round_ in range(rounds):
    records = [
        {"id": i * round_, "name": f"user {i} of {round_}", "tags": [f"t{i % n}" for n in range(1, i % 7 + 2)]}
        for i in range(500)
    ]
    index = {}
    for record in json.loads(json.dumps(records)):
        for word in record["name"].split() + record["tags"]:
            index.setdefault(word, []).append((record["id"], record))
    total += sum(len(word) * len(hits) for word, hits in sorted(index.items()))
    kept[round_ % 64] = index
print(total, len(kept))
